"""A result in sentences."""

from smo_pyro.objectives.score import Score
from smo_pyro.report.goal import starting_score
from smo_pyro.scoring.doubts import doubts
from smo_pyro.scoring.result import Result

_LEAST_COVERAGE = 0.8


def as_text(score: Score, value: float) -> str:
    """A value on the scale of a score."""
    if score.kind != "probability":
        return f"{value:.3g}"
    percent = 100 * value
    return f"{percent:.2g}\u00a0%" if 0 < percent < 0.1 else f"{percent:.1f}\u00a0%"


def headline(result: Result) -> str:
    if result.front:
        return "The most balanced design of the front"
    if not result.reached:
        return "Target not reached"
    score, start = result.score, starting_score(result)
    kind = (
        "In the target" if score.kind == "probability" else score.kind[0].upper() + score.kind[1:]
    )
    before = "" if start is None else f"{_roughly(start)} before, "
    after = f"{as_text(score, score.value)} after"
    if fine := _on_finer_mesh(result):
        after += f", {fine} on a finer mesh"
    return f"{kind}: {before}{after}"


def verdict(result: Result) -> str:
    fine = _on_finer_mesh(result)
    if result.front:
        *others, last = result.names
        found = f"{len(result.front)} designs trade {', '.join(others)} against {last}."
        return f"The properties depend on the mesh. {found}" if fine else found
    if fine:
        coarse = as_text(result.score, result.score.value)
        return (
            f"The score depends on the mesh: {fine} on a finer one, against {coarse} as designed."
        )
    score, start = result.score, starting_score(result)
    if not result.reached:
        closest = ", ".join(f"{name} = {value:.4g}" for name, value in result.closest.items())
        return f"The design did not reach the target; the closest solve had {closest}."
    value = as_text(score, score.value)
    sentence = {
        "probability": f"{value} of the designed microstructures meet the target",
        "KL divergence": f"The design lies at a KL divergence of {value} from the target",
    }.get(score.kind, f"The design's {score.kind} is {value}")
    if start is None:
        return f"{sentence}."
    return f"{sentence}, against {_roughly(start)} at the start."


def _on_finer_mesh(result: Result) -> str | None:
    check = result.mesh_check
    if check is None or check.score is None or not check.matters:
        return None
    return as_text(check.score, check.score.value)


def _roughly(start: Score) -> str:
    """A count shows how few solves stand behind the starting score."""
    if start.kind == "probability":
        return f"{round(start.value * start.samples)} of {start.samples}"
    return as_text(start, start.value)


def cautions(result: Result) -> list[str]:
    """What a reader should know before relying on the design."""
    score, start, notes = result.score, starting_score(result), doubts(result)
    sign = score.sign
    if not result.reached:
        notes.append(
            "The process may be unable to make such a material. Widen the target, give the "
            "process more freedom, or extend the run with more labels."
        )
    elif start is not None and sign * score.value <= sign * start.value:
        notes.append("The design scores no better than the starting process did.")
    if low := [name for name, share in result.coverage().items() if share < _LEAST_COVERAGE]:
        notes.append(
            f"The surrogate is overconfident about {', '.join(low)}. The score does not rest on "
            "it, but more labels may find a better design."
        )
    return notes
