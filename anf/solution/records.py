"""An unknown as plain JSON data, and back. Only one that is or has a network needs torch."""

import math
from typing import Any

from anf.forms.piecewise_formula import PiecewiseFormula
from anf.problems.limits import MAX_ORDER
from anf.solution.curve import Curve
from anf.solution.fields import DamagedError, array_field, field, increasing_field, numbers


def unknown_record(curve: Curve) -> dict[str, Any]:
    form, estimate, state = curve.form, curve.error_estimate, None
    if not isinstance(form, PiecewiseFormula):
        from anf.solution.network_records import neural_record, storable

        form, estimate, state = storable(curve)
    record = {
        "name": curve.name,
        "error_estimate": estimate if math.isfinite(estimate) else None,
        "form": _piecewise_record(form)
        if isinstance(form, PiecewiseFormula)
        else neural_record(form),
    }
    record |= {"margin": curve.margin} if 0 < curve.margin < math.inf else {}
    return record if state is None else record | {"network_state": state}


def unknown_from(record: Any, name: str, variable: str) -> Curve:
    estimate, form = record.get("error_estimate"), field(record, "form", dict)
    error = math.inf if estimate is None else float(numbers(estimate, "error_estimate"))
    if field(form, "kind", str) not in ("piecewise", "neural"):
        raise DamagedError("'kind' names no known form")
    formula = _piecewise_from(form) if form["kind"] == "piecewise" else None
    if formula and "network_state" not in record:
        curve = Curve(name, variable, formula, error)
        curve.margin = abs(float(numbers(record.get("margin", 0), "margin")))
        return curve
    from anf.forms.piecewise import PiecewiseForm
    from anf.solution.network_records import neural_from, tensor_from
    from anf.solution.unknown import Unknown

    state = None
    if "network_state" in record:
        state = {k: tensor_from(item) for k, item in field(record, "network_state", dict).items()}
    module = PiecewiseForm.of(formula) if formula else neural_from(form)
    return Unknown(name, variable, module, error, state)


def _piecewise_record(form: PiecewiseFormula) -> dict[str, Any]:
    names = ["knot_values", "weights", "knots", "slopes", "biases"]
    names += ["values_before"] * (form.values_before is not None)
    arrays = {name: getattr(form, name).tolist() for name in names}
    return {"kind": "piecewise", **arrays, "tails": [tail.tolist() for tail in form.tails]}


def _piecewise_from(record: Any) -> PiecewiseFormula:
    knots = increasing_field(record, "knots", None)
    slopes = array_field(record, "slopes", None)
    biases = array_field(record, "biases", len(slopes))
    if not len(slopes) or (slopes != -slopes[::-1]).any() or (biases != biases[::-1]).any():
        raise DamagedError("the layer is not its own mirror image")
    knot_values = array_field(record, "knot_values", len(knots), None)
    tails = [numbers(tail, "tails", None) for tail in field(record, "tails", list)]
    if not 1 <= knot_values.shape[1] <= MAX_ORDER or len(tails) != 2:
        raise DamagedError("'knot_values' or 'tails' has the wrong length")
    weights = array_field(record, "weights", len(knots) - 1, len(slopes))
    before = (
        array_field(record, "values_before", *knot_values.shape)
        if "values_before" in record
        else None
    )
    return PiecewiseFormula(knots, knot_values, weights, slopes, biases, tuple(tails), before)
