// PARAFAC2 models slice k as P_k H D_k Cᵀ, where P_k has orthonormal columns and D_k holds the
// slice's scores (Kiers, ten Berge and Bro, 1999). This finds and applies the P_k.
#pragma once

#include <vector>

#include "linalg/dense.hpp"

namespace ascpd {

// The places of the model's factors: the scores, H and C.
enum Parafac2Mode : std::uint8_t { kScores, kMixing, kShared };

// Sets `triangle`, which must be zero, to R of the QR of `tall`, and `columns` to Qᵀ.
void factor_qr(ConstView tall, Factor& columns, View triangle);

// A slice with fewer rows than the rank counts as padded with rows of zeros.
class Projections {
 public:
  Projections(std::vector<Index> starts, Index rank);

  // The best P_k, from the stack of Z_k = X_k C: the polar factors of Z_k D_k Hᵀ.
  void fit(const Factor& products, const Factors& factors);
  // The MTTKRP of the tensor of P_kᵀ X_k, for the scores or for H.
  void contract(int mode, const Factors& factors, Factor& mttkrp) const;
  // The stack of P_k H D_k, or if not `scored` that of P_k H.
  void expand(const Factors& factors, bool scored, Factor& stack);

  bool has_short_slices() const;

 private:
  struct Worker {
    std::vector<double> lanes, scratch;
    Factor square, block;
  };

  Index count() const { return static_cast<Index>(starts_.size()) - 1; }
  Index length(Index k) const { return starts_[k + 1] - starts_[k]; }
  bool is_tall(Index k) const { return length(k) > height_; }
  ConstView reduced(Index k, const Factor& products) const;
  template <class Work>
  void for_slices(const Work& work);
  void set_least_scores(const Factors& factors);
  void fit_group(Index group, const Factor& products, const Factors& factors, Worker& worker);

  std::vector<Index> starts_;
  Index rank_;
  Index height_;                   // of the matrices whose polar factors are taken
  Factors bases_;                  // Qᵀ of each taller Z_k
  Factor triangles_;               // and its R
  Factor polars_;                  // P_k, or for a tall slice Qᵀ P_k
  Factor projected_;               // P_kᵀ Z_k
  std::vector<double> rotations_;  // the last right singular vectors, from which the next are found
  std::vector<double> least_scores_;
  PerPart<Worker> workers_;
};

}  // namespace ascpd
