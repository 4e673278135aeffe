"""A result in words."""

from typing import Any

from napari_tvdeblur._methods import METHODS
from napari_tvdeblur._restoration import Restoration


def summary(result: Restoration, seconds: float | None = None) -> str:
    """One line on weight, noise, time and convergence."""

    def numbers(values: Any) -> str:
        listed = _flattened(values)
        return ", ".join(map(_short, listed[:6])) + ("…" if len(listed) > 6 else "")

    parts = [f"noise σ {numbers(result.sigma)}"]
    if result.settings["gamma"] != 1:
        parts.append(f"gamma {result.settings['gamma']:g}")
    if result.gain is not None:
        parts.append(f"gain {numbers(result.gain)}, offset {numbers(result.offset)}")
    took = "" if seconds is None else f"; {seconds:.1f} s"
    if not METHODS[result.settings["method"]].regularised:
        return f"Richardson-Lucy, {result.settings['iterations']} iterations; {parts[0]}{took}."
    ending = {True: "; converged", False: "; not converged", None: ""}[result.converged]
    return f"Weight {numbers(result.weight)}; {'; '.join(parts)}{took}{ending}."


def _short(value: float | None) -> str:
    return "none" if value is None else f"{value:.0f}" if 999 < abs(value) < 1e7 else f"{value:.3g}"


def _flattened(values: Any) -> list[Any]:
    """Channels may differ: one has photon noise and a gain, and the next has none."""
    return [each for part in values for each in _flattened(part)] if isinstance(values, tuple | list) else [values]
