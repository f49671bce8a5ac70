// Moves scale between the modes of a component, which leaves the model as it is.
#pragma once

#include "methods/method.hpp"

namespace ascpd {

// Multipliers for the columns, one row a mode, that even out the norms of free modes and take
// penalties to their least. Alternating updates alone would find that balance very slowly.
// Returns false when all of them are 1.
bool balancing_scales(const Model& model, const Factors& factors, const Factor& squared_norms,
                      Factor& scales);

}  // namespace ascpd
