"""Simulate trials one after another, and end each with its verdict and the rule's `update`."""

import math
from typing import Any, NamedTuple

from spikeplast.arrays import Bools, Floats, Ints
from spikeplast.backends.jit import kernel_without_allocation
from spikeplast.families.spiking import Trial
from spikeplast.families.spiking.compiled import Plasticity
from spikeplast.families.spiking.teacher import REWARD, Teacher, Trains, class_of, copy_train, judge
from .arrivals import arrive, sort_by_time
from .delivery import Cells
from .group import DONE, OVERFLOWED, OutputBuffer, Progress, Wiring, run_group
from .history import History, sample_until


class Dataset(NamedTuple):
    """The trials, what is wanted of each, and the verdicts."""

    offsets: Ints
    times: Floats
    inputs: Ints
    t_start: float
    t_stop: float
    labels: Ints
    target_offsets: Ints
    targets: Trains
    teacher: Teacher
    output_stops: Ints
    """Where each trial's spikes end in the output."""
    choices: Ints
    wrong: Bools
    """[trial, neuron]"""


class Queues(NamedTuple):
    """Each group's arrivals in one stretch of a trial."""

    times: Floats
    """[group, arrival]"""
    inputs: Ints
    starts: Ints
    stops: Ints
    buckets: Ints
    stretch: int
    """The spikes that are sent in a stretch: more than are ever in flight."""


class Scratch(NamedTuple):
    """Room for what `judge` and `update` are given."""

    tally: Ints
    input_times: Floats
    inputs: Ints
    input_synapses: Ints
    recurrent_times: Floats
    recurrent_weights: Floats
    output_times: Floats
    target_times: Floats


@kernel_without_allocation()
def run_trials(
    rule: Plasticity,
    deliver: Any,
    on_post: Any,
    update: Any,
    wiring: Wiring,
    cells: Cells,
    progress: Progress,
    output: OutputBuffer,
    queues: Queues,
    scratch: Scratch,
    dataset: Dataset,
    history: History,
    order: Ints,
    epoch: int,
    keeps_spikes: bool,
) -> tuple[int, int]:
    """Present these trials; return the status, and the trial at which it arose."""
    output.filled[0] = 0
    for trial in order:
        first = output.filled[0] = output.filled[0] if keeps_spikes else 0
        span = slice(dataset.offsets[trial], dataset.offsets[trial + 1])
        sent = dataset.times[span], dataset.inputs[span]
        _rest(rule, cells, progress, dataset.t_start, first)
        neurons = wiring, cells, progress, output, queues
        status = _simulate(rule, deliver, on_post, neurons, sent, dataset, history)
        if status != DONE:
            return status, trial
        for current in cells.current:
            if not math.isfinite(current):
                return OVERFLOWED, trial
        fired = slice(first, output.filled[0])
        outputs = Trains(output.times[fired], output.neurons[fired])
        wanted = slice(dataset.target_offsets[trial], dataset.target_offsets[trial + 1])
        targets = Trains(dataset.targets.times[wanted], dataset.targets.neurons[wanted])
        label, wrong = dataset.labels[trial], dataset.wrong[trial]
        dataset.output_stops[trial] = output.filled[0]
        dataset.choices[trial] = judge(
            dataset.teacher, label, outputs, targets, wrong, scratch.tally
        )
        history.taken[2] += dataset.t_stop - dataset.t_start
        if rule.has_update:
            end = dataset.t_start + history.taken[2]
            seen = sent, outputs, targets, trial, epoch, end
            _update(rule, update, wiring, dataset, scratch, progress.synapses, queues.buckets, seen)
    return DONE, 0


@kernel_without_allocation(forceinline=True)
def _rest(rule: Plasticity, cells: Cells, progress: Progress, t_start: float, first: int) -> None:
    for n in range(len(cells.current)):
        cells.v[n] = cells.current[n] = cells.post_trace[n] = 0.0
        cells.last_post[n] = progress.burst_start[n] = -math.inf
        progress.release[n], progress.n_fired[n] = math.inf, 0
    for group in range(len(progress.now)):
        progress.now[group], progress.next_release[group] = t_start, math.inf
        cells.fading[group] = 1.0
        progress.next_echo[group], progress.next_sample[group] = first, 0
    for line in range(len(cells.last_pre) if rule.has_traces else 0):
        cells.pre_trace[line], cells.last_pre[line] = 0.0, -math.inf


@kernel_without_allocation(forceinline=True)
def _simulate(
    rule: Plasticity,
    deliver: Any,
    on_post: Any,
    neurons: tuple[Wiring, Cells, Progress, OutputBuffer, Queues],
    sent: tuple[Floats, Ints],
    dataset: Dataset,
    history: History,
) -> int:
    """Run one trial in windows, within each of which no group can affect another."""
    (wiring, cells, progress, output, queues), (times, inputs) = neurons, sent
    n_groups, has_delays = len(progress.now), len(wiring.delays) > 0
    window = wiring.recurrent_delay if len(wiring.recurrent) and n_groups > 1 else math.inf
    now = stretch_end = dataset.t_start
    oldest = newest = 0
    queues.starts[0], queues.stops[0] = 0, len(times)
    while now < dataset.t_stop:
        if now == stretch_end:
            stretch_end = dataset.t_stop
            if has_delays:
                while oldest < len(times) and times[oldest] + wiring.longest_delay < now:
                    oldest += 1
                newest += queues.stretch
                if newest < len(times):
                    stretch_end = min(times[newest], stretch_end)
                flying = times[oldest:newest], inputs[oldest:newest]
                for g in range(n_groups):
                    room = queues.times[g], queues.inputs[g]
                    count = arrive(flying, wiring.delays[g], now, stretch_end, room, queues.buckets)
                    queues.starts[g], queues.stops[g] = 0, count
        due = dataset.t_start + sample_until(history, rule.arrays[0], now - dataset.t_start)
        until, before = min(now + window, stretch_end), output.filled[0]
        until = min(until, due) if due > now else until
        for g in range(n_groups):
            queue = (queues.times[g], queues.inputs[g]) if has_delays else sent
            span = slice(queues.starts[g], queues.stops[g])
            arrivals, clock = (queue[0][span], queue[1][span]), history.taken[2]
            status, n_delivered = run_group(
                rule, deliver, on_post, wiring, cells, progress, output, g, clock, arrivals, until
            )
            if status != DONE:
                return status
            queues.starts[g] += n_delivered
        if n_groups > 1:
            new = slice(before, output.filled[0])
            sort_by_time(output.times[new], output.neurons[new], output.filled[0] - before)
        now = until
    return DONE


@kernel_without_allocation(forceinline=True)
def _update(
    rule: Plasticity,
    update: Any,
    wiring: Wiring,
    dataset: Dataset,
    scratch: Scratch,
    synapses: Ints,
    buckets: Ints,
    seen: tuple[tuple[Floats, Ints], Trains, Trains, int, int, float],
) -> None:
    sent, outputs, targets, trial, epoch, end = seen
    wrong, label, teacher = dataset.wrong[trial], dataset.labels[trial], dataset.teacher
    t_start, t_stop = dataset.t_start, dataset.t_stop
    is_rewarded, choice = teacher.kind == REWARD, dataset.choices[trial]
    reward = (1.0 if choice == label else -1.0) if is_rewarded else 0.0
    times, inputs = sent
    for neuron in range(len(wrong)):
        group, member = divmod(neuron, wiring.width)
        if len(wiring.delays) and not member:
            room = scratch.input_times, scratch.inputs
            count = arrive(sent, wiring.delays[group], t_start, t_stop, room, buckets)
            times, inputs = scratch.input_times[:count], scratch.inputs[:count]
        first = group * wiring.n_inputs * wiring.width + member
        for i in range(len(synapses)):
            synapses[i] = first + i * wiring.width
        for k in range(len(inputs)):
            scratch.input_synapses[k] = first + inputs[k] * wiring.width
        n_echoes = len(outputs.times) if len(wiring.recurrent) else 0
        for k in range(n_echoes):
            scratch.recurrent_times[k] = outputs.times[k] + wiring.recurrent_delay
            scratch.recurrent_weights[k] = wiring.recurrent[outputs.neurons[k], neuron]
        event = Trial(
            neuron,
            epoch,
            end,
            t_start,
            t_stop,
            synapses,
            times,
            scratch.input_synapses[: len(inputs)],
            scratch.recurrent_times[:n_echoes],
            scratch.recurrent_weights[:n_echoes],
            scratch.output_times[: copy_train(outputs, neuron, scratch.output_times)],
            scratch.target_times[: copy_train(targets, neuron, scratch.target_times)],
            label,
            reward,
            is_rewarded and class_of(neuron, len(wrong), teacher.n_choices) == choice,
            wrong[neuron],
            wiring.membrane,
        )
        update(rule, event)
