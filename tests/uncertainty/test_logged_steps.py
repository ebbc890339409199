"""What sampling and reduction tell the logger `uncertainty`."""

import logging

import uncertainty


def test_sampling_and_reduction_each_log_one_line(caplog):
    caplog.set_level(logging.INFO, "uncertainty")
    uncertainty.reduce(uncertainty.sample({"load": uncertainty.Input([5, 6], std=1)}, 20, seed=3), 4, "forward")
    assert caplog.messages == [
        "Sampled 20 scenarios of ['load'] by monte_carlo, with the seed 3.",
        "Reduced 20 scenarios to 4 by forward.",
    ]
