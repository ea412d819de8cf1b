// Dense algebra on one front, four numbers at a time.
// Rows are read, and written, up to the next multiple of four.
#pragma once

#include <algorithm>
#include <cstdint>
#include <memory>

using Size = int64_t;
typedef double Four __attribute__((vector_size(32), aligned(8), may_alias));

inline Size padded(Size count) { return (count + 3) & ~Size(3); }
inline Four& four(double* at) { return *reinterpret_cast<Four*>(at); }
inline const Four& four(const double* at) { return *reinterpret_cast<const Four*>(at); }

inline void clear(double* row, Size length) {
  for (Size j = 0; j < length; j += 4) four(row + j) = Four{};
}

// A solve reads four short rows at once, which some processors do not see as the one stream that it
// is. So the numbers are fetched this far ahead, two cache lines at a time.
constexpr Size kAhead = 256;
inline void prefetch_sixteen(const double* at) {
  __builtin_prefetch(at);
  __builtin_prefetch(at + 8);
}

// out += Σₜ weights[t] rows[t], for t below `count`, padded.
template <bool kFromMemory = false>
inline void add_rows(double* out, Size length, const double* rows, Size stride,
                     const double* weights, Size count) {
  for (Size t = 0; t < count; t += 4, rows += 4 * stride) {
    const double a = weights[t], b = weights[t + 1], c = weights[t + 2], d = weights[t + 3];
    for (Size j = 0; j < length; j += 4) {
      if (kFromMemory) prefetch_sixteen(rows + 4 * (stride + j) + kAhead);
      four(out + j) += a * four(rows + j) + b * four(rows + stride + j) +
                       (c * four(rows + 2 * stride + j) + d * four(rows + 3 * stride + j));
    }
  }
}

// out[t] = rows[t] · values, for t below `count`, padded.
// The last rows come first, as the fronts do on the way down.
inline void dot_rows(double* out, Size count, const double* rows, Size length,
                     const double* values) {
  for (Size t = padded(count) - 4; t >= 0; t -= 4) {
    const double* row = rows + t * length;
    Four a{}, b{}, c{}, d{};
    for (Size j = 0; j < length; j += 4) {
      prefetch_sixteen(row - 4 * j - kAhead);
      const Four x = four(values + j);
      a += x * four(row + j);
      b += x * four(row + length + j);
      c += x * four(row + 2 * length + j);
      d += x * four(row + 3 * length + j);
    }
    auto sum = [](const Four& v) { return (v[0] + v[2]) + (v[1] + v[3]); };
    four(out + t) = Four{sum(a), sum(b), sum(c), sum(d)};
  }
}

// A symmetric matrix, of which the lower triangle is kept.
class Symmetric {
 public:
  // Makes it a zero matrix of this size, in the storage that it has if that will do.
  void reset(Size size) {
    size_ = size;
    stride_ = padded(size);
    const Size needed = (size + 2 * kBlock) * stride_;
    if (needed > capacity_) {
      values_.reset();  // first, so that the old and the new are never both held
      values_.reset(new double[needed]);
      capacity_ = needed;
    }
    for (Size p = 0; p < size; ++p) clear((*this)[p], p + 1);
  }

  double* operator[](Size row) { return values_.get() + row * stride_; }

  // Gauss–Jordan elimination of the leading rows, which needs no pivoting on a positive definite
  // matrix. It leaves −Kᵢᵢ⁻¹, below that K_bi Kᵢᵢ⁻¹, and then the Schur complement.
  void eliminate(Size inner) {
    const Size block = size_ > kLarge ? kBlock : 4;
    for (Size first = 0; first < inner; first += block)
      eliminate_block(first, std::min(block, inner - first));
  }

 private:
  static constexpr Size kBlock = 16;
  static constexpr Size kLarge = 160;  // a larger front should pass through the cache seldom

  // With the block's rows R cleared from the matrix, and −I in place of their pivots P, this is
  // K −= RᵀP⁻¹R.
  void eliminate_block(Size first, Size count) {
    Symmetric& K = *this;
    double *rows = K[size_], *scaled = K[size_ + kBlock], pivots[kBlock][kBlock];
    clear(rows, padded(count) * stride_);
    clear(scaled, padded(count) * stride_);
    for (Size t = 0; t < count; ++t) {
      double* own = K[first + t];
      clear(pivots[t], count);
      for (Size s = 0; s <= t; ++s) pivots[t][s] = pivots[s][t] = own[first + s];
      std::copy_n(own, first, rows + t * stride_);
      clear(own, first + t + 1);
      rows[t * stride_ + first + t] = -1;
    }
    for (Size p = first + count; p < size_; ++p)
      for (Size t = 0; t < count; ++t) {
        rows[t * stride_ + p] = K[p][first + t];
        K[p][first + t] = 0;
      }

    invert_negated(pivots, count);
    for (Size t = 0; t < count; ++t)
      add_rows(scaled + t * stride_, size_, rows, stride_, pivots[t], count);
    Size p = 0;
    for (; p + 1 < size_; p += 2)
      for (Size t = 0; t < count; t += 4) update_pair(p, rows + t * stride_, scaled + t * stride_);
    // The last row, if the size is odd.
    for (Size t = 0; p < size_ && t < count; t += 4) {
      const double* at = rows + t * stride_ + p;
      const double weights[] = {at[0], at[stride_], at[2 * stride_], at[3 * stride_]};
      add_rows(K[p], p + 1, scaled + t * stride_, stride_, weights, 4);
    }
  }

  // Rows p and p + 1 share the loads of four scaled rows.
  void update_pair(Size p, const double* rows, const double* scaled) {
    const Size n = stride_;
    double *upper = (*this)[p], *lower = upper + n;
    const double a = rows[p], b = rows[n + p], c = rows[2 * n + p], d = rows[3 * n + p];
    const double e = rows[p + 1], f = rows[n + p + 1];
    const double g = rows[2 * n + p + 1], h = rows[3 * n + p + 1];
    for (Size j = 0; j <= p; j += 4) {
      const Four w = four(scaled + j), x = four(scaled + n + j);
      const Four y = four(scaled + 2 * n + j), z = four(scaled + 3 * n + j);
      four(upper + j) = four(upper + j) + a * w + b * x + c * y + d * z;
      four(lower + j) = four(lower + j) + e * w + f * x + g * y + h * z;
    }
  }

  // P becomes −P⁻¹.
  static void invert_negated(double (&P)[kBlock][kBlock], Size count) {
    for (Size k = 0; k < count; ++k) {
      const double inverse = 1 / P[k][k];
      P[k][k] = -1;
      for (Size j = 0; j < count; j += 4) four(P[k] + j) *= inverse;
      for (Size t = 0; t < count; ++t) {
        if (t == k) continue;
        const double share = P[t][k];
        P[t][k] = 0;
        for (Size j = 0; j < count; j += 4) four(P[t] + j) -= share * four(P[k] + j);
      }
    }
  }

  Size size_ = 0, stride_ = 0, capacity_ = 0;
  std::unique_ptr<double[]> values_;  // the rows, then room for two blocks
};
