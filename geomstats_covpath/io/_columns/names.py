"""What the name of a column suggests. Roles rest on these and on the values."""

import re

from geomstats_covpath.learning._series.times import SECONDS


def _pattern(text: str) -> re.Pattern[str]:
    return re.compile(text, re.IGNORECASE)


def _words(alternatives: str) -> re.Pattern[str]:
    return _pattern(rf"\b({alternatives})\b")


_UNIT = "|".join(SECONDS)
_TIME = _pattern(
    rf"(t|times?|time ?stamps?|onset|elapsed|(milli)?(seconds|secs?)|date(time)?"
    rf"|zeit|temps)([ _]*[(\[/]?(in )?({_UNIT})[)\]]?)?"
)
_COUNTER = _pattern(
    r"|#|n|no\.?|id|idx|index|row|unnamed: \d+|tr"
    r"|(sample|volume|vol|frame|scan|time[ _]?point)s?([ _]?(index|number|no|#))?"
)
CODES = _pattern(
    r"(sub|subject|participant|ses|session|run|block|trial|epoch|label|class|condition"
    r"|task|group|event|marker|trigger|stim|status|roi|region|channel)s?([ _]?id)?"
)

# These are searched for in `words(name)`.
TIME_WORD = _words(r"\w*time\w*|clock|ts|millis|micros")
COUNTER_WORD = _words(
    r"counter|cnt|index|idx|(sub ?)?frames?|seq|sequence|packets?|package|samples?"
)
EVENT_WORD = _words(
    r"mark(er)?s?|mrk|trig(ger)?s?|trg|events?|(re)?stim(ulus)?|sti|labels?|class|ttl"
    r"|annotations?|comments?|notes?|elements|condition|gesture|cue|state|stage"
)
STATUS_WORD = _words(
    r"batt(ery)?|quality|(raw)?cq|^eq|hsi|impedances?|imp|k? ?ohms?|rssi|latency"
    r"|signal strength|poor signal|interpolated|validation|head ?band|temperature"
    r"|temp (deg )?[cf]$|aux|(analog|digital) channel|^other( \d+)?$|not used"
    r"|event (date|duration|onset)"
)
# ACC and MOT are also parts of the brain, so short forms need an axis.
MOTION_WORD = _words(
    r"accel\w*|gyro(scope|s|[xyz])?|magneto\w*|quat(ernion)?|imu|orientation|euler"
    r"|(acc|gyr|mag)( \d+)? ?[xyz]|[xyz] ?(acc|gyr|mag)|^mot q|^[agm] ?[xyz]$"
    r"|^q ?[wxyz]$|^(roll|pitch|yaw)$"
)
BESIDE_EEG_WORD = _words(
    r"[hv]?eog[hvlr]?|e[ck]g|emg|exg|ppg|gsr|eda|resp\w*|sp ?o|pleth|pulse|photic"
    r"|optics|delta|theta|alpha|beta|gamma|^pow|^pm|^acc \d+$"
)
# The 10-20 system and its refinements. C, F, O, P and T with a number are too common.
_ELECTRODE = _words(r"eeg|(fp|af|fc|ft|cp|tp|po) ?(\d\d?|z)|[fcpo] ?z")
_FORCE = _words("fx")  # a force plate has an Fz and a Cz too


def words(name: str) -> str:
    """Part a name at punctuation, digits and capitals: "EEG.RawCq" has three words."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Za-z])(?=\d)", " ", name)
    return " ".join(re.findall(r"[^\W_]+", spaced))


def is_time_name(name: str) -> bool:
    """Say whether a column's name calls it time, and nothing else."""
    return bool(_TIME.fullmatch(name))


def is_counter_name(name: str) -> bool:
    """Say whether a column's name, which may be empty, suits an index."""
    return bool(_COUNTER.fullmatch(name))


def is_clock_name(name: str) -> bool:
    """Say whether a column's name suits time or an index."""
    return is_time_name(name) or is_counter_name(name)


def is_biosignal(name: str) -> bool:
    """Say whether a column is named as an electrode, or as another of the body's."""
    return bool(_ELECTRODE.search(words(name)) or BESIDE_EEG_WORD.search(words(name)))


def suggest_eeg(names: list[str]) -> bool:
    """Say whether these are the channels of an EEG, among others."""
    spaced = [words(name) for name in names]
    if any(map(_FORCE.search, spaced)):
        return False
    own = [each for each in spaced if not BESIDE_EEG_WORD.search(each)]
    with_eyes = any("eog" in name.lower() for name in names)
    return len(own if with_eyes else [*filter(_ELECTRODE.search, own)]) >= 2


def time_unit_in(name: str) -> str | None:
    """Return the unit of time that ends a name, as in "X[s]"."""
    last = words(name).rpartition(" ")[2].lower()
    return last if last in SECONDS else None
