"""Branch and cut beside the plain extensive form."""

from benchmarks.measure import Row, growth, measure, timed
from wqlab import InputError, sensors


def time_placement(name, method, samples):
    """Time 5 sensors on a network's pipes. The value is the optimum, or else why there is none."""
    net1 = sensors.example_network("Net1")
    sensors.place_on_pipes(net1, 1, samples=2, method=method)  # compiles and imports

    network = sensors.example_network(name)
    options = {"samples": samples, "method": method, "fresh_samples": 0, "time_limit_s": 120}
    try:
        seconds, plan = timed(sensors.place_on_pipes, network, 5, **options, rng=0)
    except InputError as refusal:
        return 0, str(refusal)
    return seconds, plan.objective if plan.proven else f"a gap of {plan.gap:.1%}"


def time_sampling(name, samples):
    """Time the hydraulics of the samples alone."""
    sensors.sample_flows(sensors.example_network("Net1"), samples=2)  # imports
    seconds, _ = timed(sensors.sample_flows, sensors.example_network(name), samples=samples, rng=0)
    return seconds, None


def comparison_row(name, samples):
    task = f"5 sensors on the pipes of {name}, {samples} samples"
    ours = measure(time_placement, name, "exact", samples)
    peer = measure(time_placement, name, "milp", samples)
    tenfold = growth(ours, measure(time_placement, name, "exact", 10 * samples))
    outcome = "Proven optimal" if isinstance(ours.value, float) else f"Ends with {ours.value}"

    if not peer.seconds:  # the extensive form was refused as too large
        reason, _, _ = peer.value.partition(" Use")
        sampling = measure(time_sampling, name, samples)
        return Row(task, ours, "the samples alone", sampling, tenfold, f"{outcome}. {reason}")

    if isinstance(peer.value, str):
        outcome += f". The peer stops at {peer.value}"
    else:
        assert abs(peer.value / ours.value - 1) < 1e-6
        outcome += ". The peer proves the same"
    return Row(task, ours, "extensive form", peer, tenfold, f"{outcome}, in {peer.peak_mb:,.0f} MB")


def rows():
    yield comparison_row("Net3", samples=100)
    yield comparison_row("ky4", samples=100)
    yield comparison_row("ky4", samples=3)
