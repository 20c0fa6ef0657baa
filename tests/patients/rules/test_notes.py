import pytest

from patients.rules.notes import symptoms_in
from patients.rules.symptom_words import SymptomLists

LISTS = SymptomLists()
URGENT = """\
Chest pain|CHEST PAINS since 3am|a sharp pain in my chest|chest feels very tight
pain in my left arm and chest|no dizziness, chest pain since lunch|not dizzy but chest hurts
no appetite and chest pain|no headache chest pain|chest pain no dizziness|chest pain not going away
didn't sleep because of chest pain|never had chest pain like this|no relief from chest pain
No fever. Fainted in the kitchen|forgot pills, or so I think, chest pain|not sure why I fainted
passed out|can\u2019t breathe|short of breath, even at rest|her face is drooping|speech slurred
no dizziness, chest pain since I took the red or blue pill|did not eat or drink and fainted
pain not easing in my chest|chest will not stop hurting|chest no better pain worse
not sure if indigestion or chest pain|don't know whether wind or chest pain"""
WARNING = """\
dizzy|felt faint|light-headed|ankles swollen|short of breath on the stairs|heart is racing
no chest pain but dizzy|no chest pain, just palpitations|breathless on stairs but not at rest
never felt so dizzy|no chest pain; dizzy"""
NOTHING = """\
after breakfast|no chest pain|No chest pain or dizziness|no chest pain, dizziness or swelling
I haven't had any chest pain|denies chest pain|not dizzy|don't feel dizzy|no longer breathless
Chest pain: no|Chest pain? No. Dizziness? No|chest pain free|ankles not swollen|no ankle swelling
no pain in my chest|knee pain, chest fine|without dizziness|neither dizzy nor breathless
swam breast stroke|no shortness of breath|no nausea or chest pain|feeling well|not short of breath
no fainting or palpitations today|did not faint|chest is not painful|back pain no chest pain"""
IN_PREGNANCY = """\
headache is really bad|seeing flashing lights|pain under my right ribs|some bleeding
baby isn't moving|baby moving less today|no movements since noon|can't feel the baby"""


def cases(text):
    return text.replace("\n", "|").split("|")


@pytest.mark.parametrize(
    ("notes", "expected"), [(URGENT, "urgent"), (WARNING, "warning"), (NOTHING, "nothing")]
)
def test_a_note_is_graded_by_the_symptoms_that_it_does_not_deny(notes, expected):
    def grade(note):
        if symptoms_in(note, LISTS.urgent):
            return "urgent"
        return "warning" if symptoms_in(note, LISTS.warning) else "nothing"

    assert {note: grade(note) for note in cases(notes)} == dict.fromkeys(cases(notes), expected)


def test_pregnancy_has_symptoms_of_its_own():
    phrases = LISTS.urgent_in_pregnancy
    assert [note for note in cases(IN_PREGNANCY) if not symptoms_in(note, phrases)] == []
    calm = ["no bleeding, baby moving well", "no headache or blurred vision", "baby kicking a lot"]
    assert [note for note in calm if symptoms_in(note, phrases)] == []


def test_a_clinics_own_words_match_without_case_or_accents():
    assert symptoms_in("DOLOR fuerte de pecho, náuseas", "dolor pecho\nnausea*") == [
        "dolor fuerte de pecho",
        "nauseas",
    ]
    assert symptoms_in("anything", " , \n") == []
