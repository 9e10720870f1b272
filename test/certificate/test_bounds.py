import math
from fractions import Fraction

import numpy as np
import pytest

from trajcert import InputError
from trajcert.assess.claim import percent
from trajcert.certificate.bounds import compression_risk, direct_risk, fresh_risk, most_compression
from trajcert.monitor.drift import DriftTest

TABLE = {
    (1000, 1e-5): {0: 0.01479, 1: 0.01782, 2: 0.02039, 10: 0.03625, 40: 0.08133},
    (1000, 0.01): {0: 0.00725, 1: 0.00983},
    (100, 1e-5): {0: 0.13782, 15: 0.38800},
    (754, 0.01): {5: 0.023371},
}


@pytest.mark.parametrize(
    ("n", "beta", "k", "risk"), [(*key, *row) for key, rows in TABLE.items() for row in rows.items()]
)
def test_theorem_1_matches_the_table(n, beta, k, risk):
    assert compression_risk(n, k, 1 - beta) == pytest.approx(risk, abs=5e-6)


@pytest.mark.parametrize(("n", "k"), [(1, 0), (2, 1), (7, 0), (7, 6), (30, 4), (60, 45)])
@pytest.mark.parametrize("confidence", [0.5, 0.999999])
def test_the_closed_form_brackets_the_root_of_the_printed_polynomial(n, k, confidence):
    def polynomial(eps):
        def terms(ms):
            return sum(Fraction(math.comb(m, k), math.comb(n, k)) * (1 - Fraction(eps)) ** (m - n) for m in ms)

        beta = 1 - Fraction(confidence)
        return beta / (2 * n) * terms(range(k, n)) + beta / (6 * n) * terms(range(n + 1, 4 * n + 1)) - 1

    risk = compression_risk(n, k, confidence)
    assert polynomial(risk - 1e-10) < 0 < polynomial(risk + 1e-10)


def test_the_risk_grows_with_k_up_to_one_also_for_a_million_runs():
    risks = [compression_risk(10**6, k, 0.999) for k in (0, 1, 1000, 500_000, 999_000, 10**6)]
    assert risks == sorted(set(risks))
    assert risks[0] < 2e-5 and 0.5 < risks[3] < 0.51 and risks[-1] == 1


def test_direct_and_fresh_bounds():
    assert [direct_risk(1000, r, 1 - 1e-5) for r in (0, 11)] == pytest.approx([0.01825, 0.04177], abs=5e-6)
    assert [fresh_risk(1000, r, 1 - 1e-5) for r in (0, 11)] == pytest.approx([0.01145, 0.03243], abs=5e-6)
    assert direct_risk(5, 5, 0.9) == fresh_risk(5, 5, 0.9) == 1


def test_most_compression_inverts_the_bound():
    assert [most_compression(1000, risk, 1 - 1e-5) for risk in (0.01, 0.02, 0.0204)] == [-1, 1, 2]


@pytest.mark.parametrize(
    "arguments", [(0, 0, 0.9), (5, 6, 0.9), (5, -1, 0.9), (5, 1, 1.0), (5, 1, math.nan), (10**9, 0, 0.9)]
)
def test_bad_arguments_are_refused(arguments):
    with pytest.raises(InputError):
        compression_risk(*arguments)


def test_a_printed_risk_is_rounded_up():
    assert [percent(risk) for risk in (0.050001, 0.05, 1.0, 2.29e-5)] == ["5.01%", "5%", "100%", "0.00229%"]


def runs_until_drift(failures, risk=0.05, confidence=0.9):
    test = DriftTest(risk, confidence)
    for failed in failures:
        test.add(bool(failed))
        if test.drifted:
            return test.runs
    return None


def test_drift_is_rarely_claimed_at_the_certified_risk_however_often_it_is_consulted():
    rng = np.random.default_rng(0)
    assert sum(runs_until_drift(rng.random(500) < 0.05) is not None for _ in range(200)) <= 20


def test_drift_is_noticed_even_after_a_long_good_record():
    assert runs_until_drift([True] * 10, confidence=0.999) <= 4
    assert 5000 < runs_until_drift([False] * 5000 + [True, False] * 50, confidence=0.999) < 5040


@pytest.mark.parametrize("beta", [0.5, 0.1, 1e-3, 1e-9])
@pytest.mark.parametrize("n", [2, 5, 60, 1000])
def test_theorem_1_is_never_below_the_bound_that_allows_runs_to_repeat(n, beta):
    """That one-sided bound of Campi and Garatti is where this sum, which rises with the risk, is 1."""
    for k in {0, 1, n // 10, n // 2, n - 1}:
        risk = compression_risk(n, k, 1 - beta)
        terms = (math.comb(m, k) / math.comb(n, k) * (1 - risk) ** (m - n) for m in range(k, n))
        assert risk == 1 or beta / n * sum(terms) >= 1
