// Every kernel at the widths kVectorBytes and kProductBytes, which the including file sets.

#include "kernels/vector.inl"

#include "kernels/tiles.inl"

#include "kernels/descend.inl"
#include "kernels/entries.inl"
#include "kernels/holes.inl"
#include "kernels/multiply.inl"
#include "kernels/rows.inl"

#include "kernels/lanes.inl"

template <class T>
constexpr Kernels<T> kTable{multiply<T>,
                            scale_rows<T>,
                            add_scaled_rows<T>,
                            narrow_rows<T>,
                            add_column_dots<T>,
                            khatri_rao_rows<T>,
                            convert<double, T>,
                            convert<float, T>,
                            convert<std::uint8_t, T>,
                            convert<std::uint16_t, T>,
                            convert<std::int16_t, T>,
                            summarize<T>,
                            squared_distance<T>,
                            impute<T>,
                            count_gappy_runs<T>,
                            patch<T>,
                            count_holes<T>,
                            fill_holes<T>,
                            apply_flags<T>};

constexpr FactorKernels kFactorTable{add_moments, extrapolate, reach_of,
                                     fill_lanes,  descend,     take_steps};
