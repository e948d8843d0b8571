"""Writes the table that docs/studies/coverage.md quotes: PYTHONPATH=tests python -m log_study."""

import warnings

import pandas as pd

from log_study import comparing, loggers, rejection, weighting


def span(shares):
    return f"{shares.min():.0%} to {shares.max():.0%}"


def rows():
    """(case, logs, result). The tests make the same checks on fewer logs."""
    few, more, most = 100, 300, 600
    found = pd.concat(rejection.coverage(few, uniform) for uniform in (True, False))
    yield "rejection sampling: the 95% interval covers the truth", few, span(found["covers"])
    for least in (0.08, 0.001):
        found, case = weighting.coverage(few, least), f"the other two, propensities from {least}"
        yield f"{case}: it covers", few, span(found["covers"])
        yield f"{case}: it is marked `unreliable`", few, span(found["flagged"])
    for estimator, count in comparing.false_differences(most).items():
        yield f"`{estimator}`: `compare` tells equal arms apart", most, f"{count / most:.1%}"
    alarm = "false alarms of the check for a predictable arm"
    yield alarm, more, loggers.false_alarms(more)
    yield f"{alarm}, with features for each arm", few, loggers.false_alarms_among_candidates(few)


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # of each log that is flagged
    print("| case | logs | result |\n|---|---|---|")
    for row in rows():
        print("|", " | ".join(map(str, row)), "|")
