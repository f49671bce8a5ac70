from ascpd._model.record import Record
from ascpd._model import doubts


class Parafac2Result(Record):
    def project(self, slices, constraint="fitted", mask=None, **o):
        from ascpd._apply.slice_projection import project
        from ascpd._inputs.slices import interpret_slices

        return project(self, interpret_slices(slices, mask), constraint, o)[0]


def as_result(fit):
    r = fit()
    doubts.warn_of(r.doubts)
    return Parafac2Result(**vars(r))
