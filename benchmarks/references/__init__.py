"""True values, from a solver that shares no code with jscft."""

import json
from pathlib import Path

# Written by twelve_spots.py.
TWELVE_SPOTS = json.loads((Path(__file__).parent / "twelve_spots.json").read_text())
TWELVE_SPOTS_H = {int(chi_n): H for chi_n, H in TWELVE_SPOTS["H"].items()}
