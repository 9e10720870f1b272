import numpy as np
import pytest
from scipy import integrate

from service_helpers import HISTORIES, ever_wrong
from trajcert import InputError
from trajcert.certificate.bounds import fresh_risk, service_risk


@pytest.mark.parametrize(
    ("failures", "runs", "beta", "total", "once"),
    [
        (0, 10_000, 0.001, 9.1181, 0.000691),
        (3, 10_000, 0.001, 16.2745, 0.001306),
        (120, 10_000, 0.001, 171.8049, 0.015756),
        (2, 200, 0.05, 8.8513, 0.031143),
    ],
)
def test_the_table(failures, runs, beta, total, once):
    assert service_risk(runs, failures, 1 - beta) * runs == pytest.approx(total, abs=5e-5)
    assert fresh_risk(runs, failures, 1 - beta) == pytest.approx(once, abs=5e-7)


@pytest.mark.parametrize("failures", [0, 1, 170, 10**4, 10**8])
@pytest.mark.parametrize("confidence", [0.01, 0.999, 1 - 1e-12])
def test_the_root_is_that_of_the_integral_for_any_count(failures, confidence):
    total = service_risk(10**9, failures, confidence) * 10**9
    end = min(1, 40 / (failures + 1) ** 0.5)
    mixture = integrate.quad(lambda u: np.exp(failures * np.log1p(-u) + u * total), 0, end, limit=200)[0]
    assert mixture * (1 - confidence) == pytest.approx(1, rel=1e-5)


@pytest.mark.parametrize(("runs", "failures"), [(0, 0), (5, 0), (100, 99), (100, 100)])
def test_too_little_service_proves_nothing(runs, failures):
    assert service_risk(runs, failures, 0.999) == 1


@pytest.mark.parametrize("arguments", [(5, 6, 0.9), (5, -1, 0.9), (5, 0, 1.0), (5, 0, float("nan"))])
def test_bad_counts_are_refused(arguments):
    with pytest.raises(InputError):
        service_risk(*arguments)


@pytest.mark.parametrize("kind", HISTORIES)
def test_it_holds_under_repeated_looks_and_bursts_where_clopper_pearson_does_not(kind):
    service, clopper_pearson = ever_wrong(kind, 1000, 2000, 0.95, np.random.default_rng(0))
    assert 0 < service <= 0.05 < clopper_pearson - 0.02  # Three standard errors.
