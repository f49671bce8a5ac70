// The constants of the default's descent. Those of the rest of it are in _solvers/auto/tuning.py.
#pragma once

namespace ascpd::tuning {

// Extrapolation grows slowly while the objective falls, and is cut sharply when it rises.
constexpr double kFirstBeta = 0.5;
constexpr double kBetaGrowth = 1.07;
constexpr double kLimitGrowth = 1.02;
constexpr double kBetaCut = 1.4;
constexpr int kMaxMisses = 3;  // sweeps without a better model, before it returns to the best

// A subproblem is solved only roughly, since the other factors are about to change.
constexpr int kInnerSweeps = 25;
constexpr double kInnerTolerance = 1e-3;

// Damping fades within about ten sweeps, down to what keeps a singular H solvable.
constexpr double kDampingDecay = 0.6;
constexpr double kLeastSingleDamping = 1e-9;
constexpr double kLeastDoubleDamping = 1e-14;
// It rises when even a sweep without extrapolation loses ground, as Newton's steps can.
constexpr double kLostGround = 32;  // times the usual rounding error, which a few scores exceed
constexpr double kFirstCaution = 0.05;
constexpr double kDampingGrowth = 8;
constexpr double kMostDamping = 1e12;

// From a rough start, a prior that was learned at once could take the whole tensor for noise.
constexpr int kSweepsBeforePrior = 4;

// Steps on batches keep a steady momentum, unless the estimate rises by this share.
constexpr double kSampledBeta = 0.6;
constexpr double kSampledSetback = 0.02;
constexpr double kBatchShare = 0.3;  // of the latest in the curvature, and of a full step

// A count's factor is extrapolated by ratios, of which no more than this is repeated.
constexpr double kLargestRatio = 4;

// Progress is averaged over a window. A short look misses what momentum could still gain, so it
// has to be far stricter.
constexpr int kWindow = 10;
constexpr int kShortWindow = 3;
constexpr double kShortStrictness = 10;

// What a stand-in got wrong is corrected in a few sweeps, whose gains fall off by this factor or
// more. Then one small gain is evidence enough.
constexpr int kCorrectingSweeps = 5;
constexpr double kQuickDecay = 4;

// Float32 is given up once its rounding is this share of the objective, or once the objective is
// this share of the tensor's energy, where its least damping would hold the fit back.
constexpr double kDrowningNoise = 0.02;
constexpr double kSingleFloor = 1e-8;

constexpr double kSameMinimum = 1e-4;  // objectives this close count as one
// A descent gives up on a rival that it would need this many windows to reach at its pace.
constexpr double kWindowsToRival = 10;

}  // namespace ascpd::tuning
