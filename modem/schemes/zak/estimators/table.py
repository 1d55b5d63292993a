"""The built-in estimators by name. Their modules load on first use, so that settings cost no compiler start-up."""

from modem.plugins import PART_NAME

LIVE_ESTIMATORS = {
    "turbo": "wiener:Turbo",
    "wiener": "wiener:Wiener",
    "paths": "path_search:PathSearch",
    "readoff": "readoff:ReadOff",
}
TRIAL_ESTIMATORS = {"perfect": "perfect:Perfect"}
ESTIMATORS = LIVE_ESTIMATORS | TRIAL_ESTIMATORS


def check_estimator_name(name: str) -> str:
    if name not in ESTIMATORS and not PART_NAME.fullmatch(name):
        raise ValueError(
            f"there is no receiver {name!r}; choose from {', '.join(ESTIMATORS)}, or name yours as MODULE:CLASS"
        )
    return name


def estimator_class_name(name: str) -> str:
    """As MODULE:CLASS."""
    return f"{__package__}.{ESTIMATORS[name]}" if check_estimator_name(name) in ESTIMATORS else name
