"""Why a line parameter is not to be taken at its word."""

from enum import IntFlag


class Flag(IntFlag):
    """The bits of /line/<name>_flag. Result files hold their values, so none may change."""

    WINDOW = 1
    PEAKS = 2
    CLUSTER = 4
    NOISE = 8
    HEALTH = 16
    FORMAT1 = 32
    PLATEAU = 64
    BROAD = 128
    CUTOFF = 256
    SPLIT = 512
    FINITE = 1024


MEANINGS = {
    Flag.WINDOW: "the window, not the material, sets much of it. Lower spectrum.resolution or lorentzian.",
    Flag.PEAKS: "several peaks compete, so it can jump with the size or the samples. See the spectrum.",
    Flag.CLUSTER: "it belongs to this cluster, which is too small for so slow a decay. Compare sizes.",
    Flag.NOISE: "the spectrum is too noisy for it. Raise method.samples.",
    Flag.HEALTH: "a health check failed for this spectrum.",
    Flag.FORMAT1: "hpcesr 0.1 derived it, without today's checks. Any --resolution or --alpha derives it anew.",
    Flag.PLATEAU: "the width keeps changing with the cutoff time, so only its range is given. The failed check names "
    "the cause, and plot --kind torque shows it.",
    Flag.BROAD: 'there is no single narrow line, so the torque method does not hold. Use name = "ac", or "ed".',
    Flag.CUTOFF: "the width depends on method.cutoff, and holds for that one alone.",
    Flag.SPLIT: "fine or hyperfine structure splits or displaces the line, so it is no g or width of the material. "
    "See the spectrum.",
    Flag.FINITE: "this cluster is a finite piece, whose line can be far broader than the infinite magnet's that the "
    'torque method gives. name = "ed" is exact for such a piece, and "ac" serves for a large one.',
}
_PRINTED = {Flag.PLATEAU: "no plateau"}  # where the name would say the opposite


def names(bits: int) -> list[str]:
    """The flags among `bits`, as they are printed."""
    return [_PRINTED.get(flag, str(flag.name).lower()) for flag in Flag(int(bits))]


def legend(bits: int) -> list[str]:
    """One line on each flag among `bits`."""
    return [f"[{names(flag)[0]}] {MEANINGS[flag]}" for flag in Flag(int(bits))]
