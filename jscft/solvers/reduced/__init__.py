"""The reduced free energy F(ω₋), and the means to work with it.

H is a saddle. It is a minimum in the exchange fields whose eigenvalue λ of χN is negative: the
*minimised* fields, written ω₋. It is a maximum in ω₊ and the other exchange fields, which
together are the *pressure*. F is the maximum of H over the pressure.

A gradient comes in two guises. As a function it is δH/δω at the nodes. As a *linear form*, or
load, it is that times M / area, so that its dot product with a change of ω is the change of H.
"""
