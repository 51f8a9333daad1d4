"""However a table is laid out or damaged, its growth is found, or the damage is named."""

import numpy as np
import pandas as pd
import pytest
from cases import messages
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import epinet
from tools.benchmarks import fit_accuracy


def in_one_table(table):
    return table


def by_sex(table):
    women = table["new_cases"] // 2
    return pd.concat(
        [
            table.assign(sex="F", new_cases=women),
            table.assign(sex="M", new_cases=table["new_cases"] - women),
        ]
    )


def by_indicator(table):
    return table.melt(["date", "region"], var_name="indicator")


def by_month(table):
    return [rows for _, rows in table.groupby(table["date"].dt.month)]


def in_a_column_for_each_date(table):
    wide = table.assign(date=table["date"].dt.strftime("%Y-%m-%d")).pivot(
        index="region", columns="date", values="new_cases"
    )
    wide.to_csv("new_cases.csv")
    return "new_cases.csv"


def unharmed(counts, random):
    return counts


def with_gaps(counts, random):
    return counts.mask(random.random(len(counts)) < 0.1)


def with_false_zeros(counts, random):
    return counts.mask(random.random(len(counts)) < 0.05, 0)


def with_late_reports(counts, random):
    complete = np.linspace(random.uniform(0.1, 0.4), 1, random.integers(2, 7))[::-1]
    return (counts * np.pad(complete, (len(counts) - len(complete), 0), constant_values=1)).round()


SHAPES = [in_one_table, by_sex, by_indicator, by_month, in_a_column_for_each_date]
NAMES = {
    unharmed: (),
    with_gaps: ("estimated", "interpolated", "could not be used"),
    with_false_zeros: ("placeholders",),
    with_late_reports: ("incomplete",),
}


@pytest.mark.long
@given(st.integers(0, 10**6), st.sampled_from(SHAPES), st.sampled_from(list(NAMES)))
def test_the_growth_is_the_same_within_its_interval_or_the_damage_is_named(seed, shape, damage):
    random = np.random.default_rng(seed)
    scenario = fit_accuracy.invented(random, breaks=False)[0]
    totals = epinet.observe(scenario, noise=0.1, seed=seed)
    table = totals[["date", "region"]].assign(new_cases=totals["cases"].diff())[1:]
    clean = epinet.fit(scenario.network, table).facts["reproduction_number"]
    spoilt = table.assign(new_cases=damage(table["new_cases"], random))
    findings = epinet.fit(scenario.network, shape(spoilt))
    low, high = findings.facts["reproduction_number_interval"]
    if damage is unharmed:
        assert findings.facts["reproduction_number"] == pytest.approx(clean)
    is_named = any(word in warning for word in NAMES[damage] for warning in messages(findings))
    assert low <= clean <= high or is_named


@pytest.mark.long
def test_the_interval_holds_the_truth_as_often_as_it_says():
    assert fit_accuracy.coverage(range(30)) >= stats.binom.ppf(0.05, 30, 0.95) / 30
