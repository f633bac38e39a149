"""What a reader needs first: whether the flight went well, and what to mend."""

from collections import Counter
from typing import NamedTuple

from robust_pose_ros.io.results import FIX
from robust_pose_ros.ros.telemetry.problems import ERROR, PROBLEMS
from robust_pose_ros.tools.evaluation.report.history import FUSER, FlightHistory

_NOTABLE_SHARE = 0.05  # Of a source's frames, or of the flight's time.
STATES = {
    "tracking": "on the map",
    "odometry": "on odometry",
    "coasting": "coasting",
    "lost": "lost",
    "starting": "starting",
}


class Advice(NamedTuple):
    """One item in the report's findings: a cause, a remedy, and a time to look at."""

    cause: str
    remedy: str = ""
    at_s: float | None = None  # Where it shows best.


def headline(history: FlightHistory) -> tuple[str, str]:
    """The flight's grade, as good, mixed or bad; and a sentence that says why."""
    fused, spent_s = history.scores.get("fused"), history.seconds_by_state()
    if not (fused and fused.poses):
        return "bad", "There was never a fused pose."
    if fused.wrong:
        limits = f"{history.method.wrong_beyond_m:g} m or {history.method.wrong_beyond_deg:g}°"
        return "bad", f"{fused.wrong} fused poses were wrong by over {limits}."
    if spent_s["lost"]:
        return "bad", f"The pose was lost for {spent_s['lost']:.1f} s."
    if kinds := [each.kind for each in history.result.findings]:
        is_grave = any(kind in PROBLEMS and PROBLEMS[kind].level == ERROR for kind in kinds)
        return "bad" if is_grave else "mixed", "The pose held, but the set-up has a mistake."
    if fused.availability < 1 - 4 * _NOTABLE_SHARE:
        return "mixed", "There was a pose for only part of the flight."
    if fused.covariance and fused.covariance.verdict == "overconfident":
        return "mixed", "The pose held, but its errors were larger than it claimed."
    if spent_s["coasting"] > _NOTABLE_SHARE * sum(spent_s.values()):
        return "mixed", f"The pose held, but it coasted unaided for {spent_s['coasting']:.1f} s."
    return "good", "The pose held throughout."


def in_states(history: FlightHistory) -> str:
    """A sentence on how long the fuser was in each state."""
    spent_s = history.seconds_by_state()
    parts = [f"{words} for {spent_s[key]:.1f} s" for key, words in STATES.items() if spent_s[key]]
    return f"It was {', '.join(parts)}." * bool(parts)


def in_figures(history: FlightHistory) -> str:
    """A few sentences on availability, error, and each source's fixes."""
    fused, said = history.scores.get("fused"), []
    if fused and fused.poses:
        error = (
            f", with an RMSE of {100 * fused.position_m.rmse:.1f} cm" if fused.position_m else ""
        )
        said.append(f"The fused pose covers {fused.availability:.1%} of the flight{error}.")
        said.append(in_states(history))
    for source, frames in history.frames.items():
        fixes = sum(frame.outcome == FIX for frame in frames)
        unused = fixes - sum(frame.verdict == "used" for frame in frames)
        left_out = f", of which the fuser left out {unused}" * bool(unused)
        said.append(f"{fixes} of {len(frames)} {source} frames gave a fix{left_out}.")
    return " ".join(said)


def advice(history: FlightHistory) -> list[Advice]:
    """The findings, then each common reason for no fix, then the other warnings."""
    findings = history.result.findings
    found = [Advice(f"{each.cause}.", f"{each.remedy}.") for each in findings]
    counts = Counter[tuple[str, str]]()
    longest_s: dict[tuple[str, str], float] = {}
    for episode in sorted(history.episodes, key=lambda each: len(each.frames)):
        first = episode.frames[0]
        counts[first.source, episode.reason] += len(episode.frames)
        longest_s[first.source, episode.reason] = float(history.seconds([first.stamp_ns])[0])
    for (source, reason), count in counts.most_common():
        if (share := count / len(history.frames[source])) >= _NOTABLE_SHARE:
            meaning, remedy = explained(reason)
            cause = f"{share:.0%} of {source}'s frames: {reason}. {meaning}"
            found.append(Advice(cause, remedy, longest_s[source, reason]))
    told = set(map(str, findings))
    return found + [Advice(each) for each in history.result.warnings if each not in told]


def explained(reason: str) -> tuple[str, str]:
    """The meaning of a reason for no fix and its remedy, as diagnostics give them."""
    if problem := PROBLEMS.get(reason.removeprefix(FUSER)):
        return problem.meaning.replace("`", ""), problem.remedy.replace("`", "")
    return "The fuser held it back until more fixes agreed." * reason.endswith("on_trial"), ""
