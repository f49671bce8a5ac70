// Every kernel at the widths kVectorBytes and kProductBytes, which the including file sets.

#include "kernels/vector.inl"

#include "kernels/descend.inl"
#include "kernels/entries.inl"
#include "kernels/holes.inl"
#include "kernels/multiply.inl"
#include "kernels/rows.inl"

template <class T>
constexpr Kernels<T> kTable{
    multiply<T>,    scale_rows<T>,  add_scaled_rows<T>,  add_column_dots<T>, khatri_rao_rows<T>,
    from_double<T>, summarize<T>,   squared_distance<T>, impute<T>,          count_gappy_runs<T>,
    patch<T>,       count_holes<T>, fill_holes<T>};
