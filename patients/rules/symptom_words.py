"""The symptoms that a new care plan looks for in a patient's notes. A clinic can edit each list.

Phrases are separated by commas or line breaks. `patients.rules.notes` says how they are matched:
in any order and with a few words between, and with `*` for any ending.
"""

from dataclasses import dataclass

_URGENT = """\
chest pain*, chest ach*, chest hurt*, chest tight*, chest pressure, chest heav*, chest crush*, \
chest discomfort, chest squeez*, chestpain, angina, heart attack, heart pain*
fainted, fainting, passed out, passing out, blacked out, blacking out, blackout*, collaps*, \
unconscious, unresponsive, lost consciousness, syncope, seizure*
having stroke, had stroke, like stroke, sign* stroke, symptom* stroke, mini stroke, \
possible stroke, face droop*, facial droop*, mouth droop*, face numb, face numbness, lopsided, \
slurr*, cannot speak, cannot talk, trouble speaking, difficulty speaking, garbled, arm weak*, \
side weak*, side numb, side numbness, arm numb, arm numbness, cannot move arm, cannot lift arm, \
cannot move leg, paraly*, lost sight, lost vision, loss vision, sudden* confus*, worst headache
cannot breathe, cannot breath, cannot catch breath, cannot get breath, hardly breathe, \
barely breathe, struggl* breath*, fighting breath, gasping, lips blue, breathless* at rest, \
breathless* resting, breathless* sitting, breathless* lying, short* breath at rest, \
short* breath resting, short* breath sitting, short* breath lying, out breath at rest, \
out breath resting, out breath sitting, dyspn* at rest, sob at rest"""

_WARNING = """\
dizz*, giddy, lightheaded*, light headed*, woozy, faint, vertigo, unsteady, had fall, fell over, \
fell down, fallen, confused, confusion
palpitation*, heart racing, heart races, heart pounding, heart flutter*, heart skip*, \
heart thump*, heartbeat irregular
breathless*, short* breath, out breath, trouble breathing, difficult* breathing, hard breathe, \
dyspn*, wheez*
swell*, swollen, puffy, oedema, edema
severe headache*, bad headache*, terrible headache*, blurr*, double vision, bleeding"""

_URGENT_IN_PREGNANCY = """\
severe headache*, bad headache*, terrible headache*, awful headache*, pounding headache*, \
splitting headache*, throbbing headache*, persistent headache*, constant headache*, \
headache not go*, headache worse
blurr*, flashing, flashes, seeing spots, seeing stars, spots eyes, double vision, vision chang*, \
sight chang*, eyesight chang*, vision problem*, vision funny, visual disturbance*, \
cannot see properly
pain* rib*, hurt* rib*, ach* rib*, epigastric, upper pain* abdom*, upper pain* stomach, \
upper pain* belly, upper pain* tummy
bleed*, bled, spotting, losing blood
fewer movement*, fewer kick*, less movement*, less kick*, reduced movement*, decreased movement*, \
no movement*, baby mov* less, baby kick* less, baby not mov*, baby not kick*, baby stopped mov*, \
baby stopped kick*, baby hardly mov*, baby barely mov*, baby quiet*, cannot feel baby, \
not felt baby"""


def urgent_symptoms() -> str:
    """Return the default words for chest pain, fainting, a stroke and breathlessness at rest."""
    return _URGENT


def warning_symptoms() -> str:
    """Return the default words for symptoms that need a call, but not at once."""
    return _WARNING


def pregnancy_symptoms() -> str:
    """Return the default words for symptoms that are urgent in pregnancy and just after it."""
    return _URGENT_IN_PREGNANCY


@dataclass(frozen=True)
class SymptomLists:
    """SymptomLists are the three lists of phrases on a care plan."""

    urgent: str = _URGENT
    warning: str = _WARNING
    urgent_in_pregnancy: str = _URGENT_IN_PREGNANCY
