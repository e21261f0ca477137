"""Labels are matched to predictions by their names, and by counts only where that is no guess."""

from collections import Counter

import numpy as np
import pytest

from driftwire_models.cuts import UnpredictedClass, ranking_cut
from driftwire_models.matching import match_classes, one_spelling


def counts(labels, predictions, accuracy=0.85, size=200, seed=0):
    rng = np.random.default_rng(seed)
    truth = rng.integers(len(labels), size=size)
    guess = np.where(rng.random(size) < accuracy, truth, rng.integers(len(labels), size=size))
    return Counter(zip(np.array(labels)[truth].tolist(), np.array(predictions)[guess].tolist(), strict=True))


@pytest.mark.parametrize(
    ("labels", "predictions"),
    [
        ("no yes", "0 1"),
        ("0 1", "N Y"),
        ("f t", "0 1"),
        ("Ok Fraud", "ok fraud"),
        ("NEGATIVE POSITIVE", "LABEL_0 LABEL_1"),
        ("0 1 2 3", "LABEL_0 LABEL_1 LABEL_2 LABEL_3"),
        ("1 2", "0 1"),
        ("2 4", "0 1"),
        ("0 1", "-1 1"),
        ("1 2 3 4 5", "0 1 2 3 4"),
        ("not_spam spam", "0 1"),
        ("<=50K. >50K.", "<=50K >50K"),
        ("ok chargeback", "ok review"),
        ("a b c A B C d e", "a b c A B C d e"),
    ],
)
def test_natural_spellings_are_matched(labels, predictions):
    labels, predictions = labels.split(), predictions.split()
    match = match_classes(counts(labels, predictions))
    assert not match.is_blind
    assert [match.aliases.get(label, label) for label in labels] == predictions


@pytest.mark.parametrize(
    ("labels", "predictions"),
    [("stayed churned", "0 1"), ("f m", "0 1"), ("cat dog owl", "0 1 2"), ("1 0", "-1 1")],
)
def test_arbitrary_names_are_not_guessed_but_suggested(labels, predictions):
    labels, predictions = labels.split(), predictions.split()
    match = match_classes(counts(labels, predictions))
    assert match.is_blind
    assert match.guess == dict(zip(labels, predictions, strict=True))


@pytest.mark.parametrize("labels", ["stayed churned", "cat dog owl"])
def test_places_among_probabilities_take_the_labels_that_come_with_them(labels):
    places = [str(place) for place in range(len(labels.split()))]
    match = match_classes(counts(labels.split(), places), are_places=True)
    assert match.aliases == dict(zip(labels.split(), places, strict=True))


def test_a_model_that_fails_later_is_not_matched_anew():
    first = match_classes(counts(["1", "2"], ["0", "1"]))
    assert match_classes(counts(["1", "2"], ["1", "0"]), learned=first.learned).aliases == first.aliases
    assert match_classes(counts(["1", "2", "3"], ["0", "1", "2"]), is_proven=True).aliases == {}


@pytest.mark.parametrize("accuracy", [0.1, 0.9])
def test_many_classes_that_are_spelt_alike_are_left_alone(accuracy):
    names = [str(number) for number in range(1000)]
    match = match_classes(counts(names, names, accuracy))
    assert (match.aliases, match.is_blind, match.unmatched) == ({}, False, ([], []))


def test_one_class_among_several_is_named_as_unmatched():
    match = match_classes(counts(["a", "b", "sports"], ["a", "b", "sport"]))
    assert (match.is_blind, match.unmatched) == (False, (["sports"], ["sport"]))


def test_spellings_of_one_label_are_joined():
    assert one_spelling(["no", "Yes", "yes", "Y"]) == {"yes": "Yes", "Y": "Yes"}


def test_an_unpredicted_class_is_noticed_and_so_is_its_return():
    labels, watch = np.tile([0, 0, 0, 1], 100), UnpredictedClass()
    assert watch.update(labels, np.zeros(400, int), -0.3 * labels) == 80
    assert (watch.unpredicted, watch.cut) == (1, (-0.3, False))
    assert watch.update(labels, labels, labels) == 160
    assert (watch.unpredicted, watch.is_done) == (None, True)


def test_a_poor_recall_is_not_an_unpredicted_class_and_equal_scores_have_no_cut():
    labels, watch = np.tile([0, 1], 500), UnpredictedClass()
    watch.update(labels, labels * (np.arange(1000) % 10 == 1), labels)
    assert (watch.unpredicted, watch.is_done) == (None, True)
    assert ranking_cut(np.ones(5), np.ones(9)) is None
