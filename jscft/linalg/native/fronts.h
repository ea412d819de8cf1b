// The multifrontal method, on the tables of solver.py.
// Sums have one order, so the threads do not change the result.
#pragma once

#include <alloca.h>

#include <array>

#include "dense.h"
#include "threads.h"

// A kernel's arguments, then its results. The first five are the tables.
struct Buffers {
  void* const* data;
  const Size* sizes;

  template <class T = double>
  T* at(int index) const { return static_cast<T*>(data[index]); }
};

// Where a front's data begin in each table, and in each half of the factor.
struct Start {
  Size place, boundary, cell, inverse, coupling;
};

// A front, and the subtree below it, which has 2 × leaves − 1 fronts.
struct Front {
  const Start* start;
  Size leaves;

  Size inner() const { return start[1].place - start->place; }
  Size outer() const { return start[1].boundary - start->boundary; }
  Front child(int side) const { return {start - (side ? 1 : leaves), leaves / 2}; }
  Size entries_below() const { return start[1].coupling - start[2 - 2 * leaves].coupling; }
};

// The tables. `starts` has five columns, and 2 × leaves rows of which the root is the last but one.
struct Tree {
  explicit Tree(const Buffers& b)
      : root{b.at<Start>(0) + b.sizes[0] / 5 - 2, b.sizes[0] / 10},
        dof_at_place(b.at<int32_t>(1)),
        parent_rows(b.at<int32_t>(2)),
        cells(b.at<int32_t>(3)),
        cell_rows(b.at<int32_t>(4)),
        nodes(b.sizes[4] / b.sizes[3]) {}

  const int32_t* rows(Front front) const { return parent_rows + front.start->boundary; }

  Front root;
  const int32_t *dof_at_place, *parent_rows, *cells, *cell_rows;
  Size nodes;
};

// Waking a thread costs about as much as reading this many entries of the factor.
constexpr Size kWorthSharing = 100000;

inline Pool pool_for(Front front, const Pool& pool, Size least = kWorthSharing) {
  return pool.threads > 1 && front.entries_below() > least ? pool : Pool();
}

// Constructing it runs the kernel.
struct Factorisation : Tree {
  // Fronts to reuse, two for each height, since malloc would make the threads queue.
  using Spares = std::array<Symmetric, 64>;

  const double* matrix;
  double *inverse, *coupling;

  Factorisation(const Buffers& b, const Pool& pool)
      : Tree(b), matrix(b.at(5)), inverse(b.at(6)), coupling(b.at(7)) {
    std::fill(inverse + root.start[1].inverse, inverse + b.sizes[6], 0.0);
    std::fill(coupling + root.start[1].coupling, coupling + b.sizes[7], 0.0);
    Symmetric K;
    eliminate(root, K, Spares().data(), pool);
  }

  // Factors the subtree, and leaves the front's Schur complement in K.
  void eliminate(Front front, Symmetric& K, Symmetric* spares, const Pool& pool) {
    const Size inner = front.inner(), outer = front.outer();
    if (front.leaves > 1)
      gather_children(front, K, spares, pool_for(front, pool, kWorthSharing / 5));
    else
      gather_cells(front, K);
    K.eliminate(inner);
    double *square = inverse + front.start->inverse, *columns = coupling + front.start->coupling;
    for (Size p = 0; p < inner; ++p)
      for (Size q = 0; q <= p; ++q) square[p * inner + q] = square[q * inner + p] = -K[p][q];
    for (Size first = 0; first < inner; first += 8)  // a cache line of each row at a time
      for (Size p = 0; p < outer; ++p)
        for (Size q = first; q < std::min(inner, first + 8); ++q)
          columns[q * outer + p] = -K[inner + p][q];
  }

  void gather_children(Front front, Symmetric& K, Symmetric* below, const Pool& pool) {
    both(pool, [&](int side) {
      const Front child = front.child(side);
      if (pool.threads > 1) eliminate(child, below[side], Spares().data(), pool.half());
      else eliminate(child, below[side], below + 2, pool);
    });
    K.reset(front.inner() + front.outer());
    for (int side : {0, 1}) {
      const Size inner = front.child(side).inner(), outer = front.child(side).outer();
      const int32_t* to = rows(front.child(side));
      for (Size p = 0; p < outer; ++p) {
        double *row = K[to[p]], *complement = below[side][inner + p] + inner;
        for (Size q = 0; q <= p; ++q) row[to[q]] += complement[q];
      }
    }
  }

  void gather_cells(Front front, Symmetric& K) {
    K.reset(front.inner() + front.outer());
    for (Size c = front.start->cell; c < front.start[1].cell; ++c) {
      const int32_t* to = cell_rows + c * nodes;
      const double* values = matrix + cells[c] * nodes * nodes;
      for (Size p = 0; p < nodes; ++p)
        for (Size q = 0; q <= p; ++q)
          K[std::max(to[p], to[q])][std::min(to[p], to[q])] += values[p * nodes + q];
    }
  }
};

// Room on the stack for a vector of a front, with its padding.
#define FRONT_VECTOR(length) static_cast<double*>(alloca(sizeof(double) * ((length) + 8)))

// Constructing it runs the kernel.
struct Substitution : Tree {
  const double *inverse, *coupling, *load;
  double *solution, *work;

  Substitution(const Buffers& b, const Pool& pool)
      : Tree(b),
        inverse(b.at(5)),
        coupling(b.at(6)),
        load(b.at(7)),
        solution(b.at(8)),
        work(b.at(9)) {
    up(root, nullptr, pool);
    down(root, nullptr, pool);
  }

  // Leaves Kᵢᵢ⁻¹ times the front's load in `work`, and adds what remains to its parent's load.
  void up(Front front, double* parent, const Pool& pool) {
    const Size inner = front.inner(), outer = front.outer(), size = inner + outer;
    const Size place = front.start->place;
    double *x = FRONT_VECTOR(size), *own = FRONT_VECTOR(inner), *solved = FRONT_VECTOR(inner);
    clear(x, size + 4);
    if (front.leaves > 1) {
      // Large children sum apart even on one thread, so that the order of sums is always the same.
      const bool apart = front.entries_below() > kWorthSharing;
      double* other = apart ? FRONT_VECTOR(size) : x;
      if (apart) clear(other, size);
      both(pool_for(front, pool),
           [&](int side) { up(front.child(side), side ? other : x, pool.half()); });
      for (Size j = 0; apart && j < size; j += 4) four(x + j) += four(other + j);
    }
    four(own + inner) = Four{};
    for (Size p = 0; p < inner; ++p) own[p] = x[p] + load[dof_at_place[place + p]];
    clear(solved, inner);
    add_rows<true>(solved, inner, inverse + front.start->inverse, inner, own, inner);
    add_rows<true>(x + inner, outer, coupling + front.start->coupling, outer, own, inner);
    std::copy_n(solved, inner, work + place);
    const int32_t* to = rows(front);
    for (Size p = 0; p < outer; ++p) parent[to[p]] += x[inner + p];
  }

  // Adds the boundary's share to what `up` left in `work`, and hands the solution to the children.
  void down(Front front, const double* parent, const Pool& pool) {
    const Size inner = front.inner(), outer = front.outer(), place = front.start->place;
    double *x = FRONT_VECTOR(inner + outer), *change = FRONT_VECTOR(inner);
    const int32_t* to = rows(front);
    for (Size p = 0; p < outer; ++p) x[inner + p] = parent[to[p]];
    four(x + inner + outer) = Four{};
    dot_rows(change, inner, coupling + front.start->coupling, outer, x + inner);
    for (Size p = 0; p < inner; ++p)
      solution[dof_at_place[place + p]] = x[p] = work[place + p] + change[p];
    if (front.leaves > 1)
      both(pool_for(front, pool), [&](int side) { down(front.child(1 - side), x, pool.half()); });
  }
};
