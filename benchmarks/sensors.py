"""Branch and cut beside the plain extensive form."""

from benchmarks.measure import Row, growth, measure, timed
from wqlab import InputError, sensors


def place(name, method, samples=100):
    sensors.place_on_pipes(
        sensors.example_network("Net1"), 1, samples=2, method=method
    )  # compiles and imports
    network = sensors.example_network(name)
    try:
        seconds, plan = timed(
            sensors.place_on_pipes,
            network,
            5,
            samples=samples,
            method=method,
            fresh_samples=0,
            time_limit_s=120,
            rng=0,
        )
    except InputError as refusal:
        return 0, str(refusal)
    return seconds, plan.objective if plan.proven else f"a gap of {plan.gap:.1%}"


def sample(name, samples):
    sensors.sample_flows(sensors.example_network("Net1"), samples=2)
    return timed(sensors.sample_flows, sensors.example_network(name), samples=samples, rng=0)[
        0
    ], None


def rows():
    for name, samples in (("Net3", 100), ("ky4", 100), ("ky4", 3)):
        ours, peer = measure(place, name, "exact", samples), measure(place, name, "milp", samples)
        task = f"5 sensors on the pipes of {name}, {samples} samples"
        tenfold = growth(ours, measure(place, name, "exact", 10 * samples))
        outcome = "Proven optimal" if isinstance(ours.value, float) else f"Ends with {ours.value}"
        if not peer.seconds:
            note = f"{outcome}. {peer.value.partition(' Use')[0]}"
            yield Row(
                task, ours, "the samples alone", measure(sample, name, samples), tenfold, note
            )
            continue
        if isinstance(peer.value, str):
            outcome += f". The peer stops at {peer.value}"
        else:
            assert abs(peer.value / ours.value - 1) < 1e-6
            outcome += ". The peer proves the same"
        yield Row(
            task, ours, "extensive form", peer, tenfold, f"{outcome}, in {peer.peak_mb:,.0f} MB"
        )
