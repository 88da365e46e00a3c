"""What a user must know before relying on a result's score, the gravest first."""

from smo_pyro.process.protocol import HasCaveat
from smo_pyro.scoring.result import Result


def mesh_doubt(result: Result) -> str | None:
    check = result.mesh_check
    if check is None or check.score is None or not check.matters:
        return None
    split = f"with each pixel split {check.refine} times a side"
    if result.front:
        shifts = ", ".join(f"{name} by {shift}" for name, shift in check.shifts.items())
        finding = f"The properties depend on the mesh: {split}, one design shifts {shifts}."
    else:
        fine = f"{check.score.value:.3g} ({check.score.low:.3g} to {check.score.high:.3g})"
        finding = (
            f"The score depends on the mesh: {split}, it is {fine}, not {result.score.value:.3g}."
        )
    return (
        f"{finding} Design again with refine = {check.refine} under [physics], or with coarser "
        "features (min_feature under [process])."
    )


def chance_doubt(result: Result) -> str | None:
    required, main = result.score.required, result.score.chance
    if required is None or main is None:
        return None
    advice = "Widen the limits, ask for a lower chance, or extend the run with more labels."
    missed = [
        str(number)
        for number, design in enumerate(result.front)
        if design.chance is not None and design.chance.high < required
    ]
    if missed:
        return (
            f"The limits hold with less than the required probability of {required:g} for these "
            f"designs of the front: {', '.join(missed)}. {advice}"
        )
    if main.high < required:
        return f"The limits hold only with {main.in_brief()}, not {required:g}. {advice}"
    return None


def twin_doubt(result: Result) -> str | None:
    """A score is only as true as the process, so what `fit` warned of stands beside it."""
    verdict = result.verdict
    if verdict is None or not verdict.warnings:
        return None
    opening = "The fit of the process warned"
    if not verdict.trusted:
        opening = "The score may not hold for the real material, since its twin is not trusted"
    return f"{opening}: {'; '.join(verdict.warnings)}."


def caveat(result: Result) -> str | None:
    """What a process says of all its scores. It is no sign that this run went wrong."""
    if result.study and isinstance(result.study.process, HasCaveat):
        return result.study.process.caveat
    return None


def doubts(result: Result) -> list[str]:
    found = [
        text for text in [twin_doubt(result), chance_doubt(result), mesh_doubt(result)] if text
    ]
    if not result.reached:
        closest = result.closest_in_words()
        found.append(f"The design did not reach the target. The closest solve had {closest}.")
    if failed := result.process_calls.get("verification_failed"):
        found.append(
            f"The process failed in {failed} of {result.process_calls['verification']} calls at "
            "the design. The score is that of the others."
        )
    if result.score.failed:
        found.append(f"The score leaves out {result.score.failed} solves that failed.")
    return found
