"""Simulate many Hodgkin-Huxley neurons at once, by fourth-order Runge-Kutta in numba.

A run is one neuron with one input pattern. WIDTH runs are integrated side by side, each in a lane,
so that the loops over lanes compile to vector instructions. When a run ends, its lane takes the
next one. No run's result depends on the others.

Each lane has its own clock. Its step is dt around a spike, and LONG_STEP times dt well below
threshold. A step is cut short to end exactly at the next stop: an input spike, a sample, or the end
of the run. So input spikes need no time grid.

All values of the lanes lie in one flat array, `work`, in rows of WIDTH values: the potential of a
lane is `work[V + lane]`. With constant offsets, the compiler can see that the rows do not overlap.
"""

import numpy as np

from spikeplast.arrays import LANES, Floats
from spikeplast.backends.jit import kernel_with
from .cell import E_EXCITATORY, G_K, SPIKE_LEVEL, VARIABLES, Batch, BatchResult, Cell
from .kinetics import FAST_MATH, inlined, slopes

WIDTH = 4 * LANES
"""The number of lanes."""
IDLE = -1
"""Marks a lane that has no run."""

LONG_STEP = 10
# Between these potentials, in mV, the gates are slow enough for a long step.
SLOW_FROM = -81.0
SLOW_TO = -54.0

# The first rows of `work` are the state: the potential, three gates and two conductances.
N_VARIABLES = len(VARIABLES)
STATE_SIZE = N_VARIABLES * WIDTH
V, H, N, B, G_EXCITATORY, G_INHIBITORY = range(0, STATE_SIZE, WIDTH)
# Two more states follow, with the same rows.
STAGE_STATE = STATE_SIZE
"""The state at which the next Runge-Kutta stage takes its slopes."""
NEW_STATE = 2 * STATE_SIZE
"""The state at the end of the step, to which each stage adds its part."""
# The last rows.
CURRENT = 3 * STATE_SIZE
CLOCK = CURRENT + WIDTH
NEXT_STOP = CLOCK + WIDTH
STEP = NEXT_STOP + WIDTH
PREVIOUS_V = STEP + WIDTH
WORK_SIZE = PREVIOUS_V + WIDTH


@kernel_with(fastmath=FAST_MATH)
def integrate(
    cell: Cell, batch: Batch, sample_times: Floats, until_first_spike: bool
) -> tuple[bool, BatchResult]:
    """Simulate all runs of the batch. Return whether every step was stable, and the result."""
    n_runs = len(batch.pattern)
    n_samples = len(sample_times)
    peak = np.full(n_runs, cell.start.v)
    peak_time = np.full(n_runs, batch.t_start)
    past_first_spike = np.zeros(n_runs, np.bool_)
    states = np.zeros((n_runs, n_samples, N_VARIABLES))
    # These lists start empty. The comprehensions tell numba the types of their items.
    spike_run = [0 for _ in range(0)]
    spike_time = [0.0 for _ in range(0)]

    work = np.zeros(WORK_SIZE)
    run_of = np.full(WIDTH, IDLE)
    next_input = np.zeros(WIDTH, np.int64)
    next_sample = np.zeros(WIDTH, np.int64)
    for lane in range(WIDTH):
        _reset_lane(work, lane, cell, clock=0.0, current=0.0)
    n_started = 0
    n_finished = 0
    stable = True
    while n_finished < n_runs and stable:
        _choose_steps(work, cell)
        _runge_kutta(work, cell)
        stable = _is_stable(work, cell)
        for lane in range(WIDTH):
            # An idle lane takes the next run.
            run = run_of[lane]
            if run == IDLE:
                if n_started < n_runs:
                    run_of[lane] = n_started
                    next_sample[lane] = 0
                    next_input[lane] = batch.offsets[batch.pattern[n_started]]
                    _reset_lane(work, lane, cell, batch.t_start, batch.current[n_started])
                    n_started += 1
                continue

            # Note an output spike, at its interpolated time, and the peak.
            v = work[V + lane]
            previous_v = work[PREVIOUS_V + lane]
            clock = work[CLOCK + lane]
            if previous_v < SPIKE_LEVEL <= v:
                spike_run.append(run)
                spike_time.append(clock - work[STEP + lane] * (v - SPIKE_LEVEL) / (v - previous_v))
            if not past_first_spike[run]:
                if v > peak[run]:
                    peak[run] = v
                    peak_time[run] = clock
                past_first_spike[run] = peak[run] >= SPIKE_LEVEL and v < previous_v

            if clock >= work[NEXT_STOP + lane]:
                # Deliver the input spikes that are due (eqs. 18 and 19).
                spike = next_input[lane]
                pattern_end = batch.offsets[batch.pattern[run] + 1]
                while spike < pattern_end and batch.times[spike] <= clock:
                    weight = batch.scale * batch.weights[batch.neuron[run], batch.inputs[spike]]
                    work[G_EXCITATORY + lane] += max(weight, 0.0)
                    work[G_INHIBITORY + lane] += max(-weight, 0.0)
                    spike += 1
                next_input[lane] = spike

                # Take the samples that are due.
                sample = next_sample[lane]
                while sample < n_samples and sample_times[sample] <= clock:
                    for variable in range(N_VARIABLES):
                        states[run, sample, variable] = work[variable * WIDTH + lane]
                    sample += 1
                next_sample[lane] = sample

                stop = batch.t_stop
                if spike < pattern_end:
                    stop = min(stop, batch.times[spike])
                if sample < n_samples:
                    stop = min(stop, sample_times[sample])
                work[NEXT_STOP + lane] = stop

            if clock >= batch.t_stop or (until_first_spike and past_first_spike[run]):
                run_of[lane] = IDLE
                _reset_lane(work, lane, cell, clock=0.0, current=0.0)
                n_finished += 1
    return stable, BatchResult(
        peak=peak,
        peak_time=peak_time,
        spike_run=np.array(spike_run),
        spike_time=np.array(spike_time),
        states=states,
    )


@inlined
def _reset_lane(work: Floats, lane: int, cell: Cell, clock: float, current: float) -> None:
    """Put a lane into the initial state. It stands still until it is given its next stop."""
    work[V + lane] = cell.start.v
    work[H + lane] = cell.start.h
    work[N + lane] = cell.start.n
    work[B + lane] = cell.start.b
    work[G_EXCITATORY + lane] = 0.0
    work[G_INHIBITORY + lane] = 0.0
    work[CLOCK + lane] = clock
    work[NEXT_STOP + lane] = clock
    work[CURRENT + lane] = current


@inlined
def _choose_steps(work: Floats, cell: Cell) -> None:
    """Set each lane's step, and move its clock to the end of that step.

    The step is long if the conductances are small, and the input cannot move v out of the range in
    which the gates are slow.
    """
    long_step = LONG_STEP * cell.dt
    for lane in range(WIDTH):
        v = work[V + lane]
        n = work[N + lane]
        g_excitatory = work[G_EXCITATORY + lane]
        drive = g_excitatory * (E_EXCITATORY - v) + abs(work[CURRENT + lane])
        conductance = G_K * (n * n) * (n * n) + g_excitatory + work[G_INHIBITORY + lane]
        # `&` needs no branch, unlike `and`, so the loop compiles to vector instructions.
        is_slow = (v > SLOW_FROM) & (v + long_step * drive < SLOW_TO) & (conductance < 1)
        step = long_step if is_slow else cell.dt
        clock = work[CLOCK + lane]
        work[CLOCK + lane] = min(clock + step, work[NEXT_STOP + lane])
        work[STEP + lane] = work[CLOCK + lane] - clock
        work[PREVIOUS_V + lane] = v


@inlined
def _runge_kutta(work: Floats, cell: Cell) -> None:
    """Advance the state of each lane by its step."""
    for index in range(STATE_SIZE):
        value = work[index]
        work[STAGE_STATE + index] = value
        work[NEW_STATE + index] = value
    for stage in range(4):
        # The stages have the weights 1/6, 1/3, 1/3 and 1/6. The second and the third take their
        # slopes in the middle of the step, and the fourth at its end.
        next_position = 0.5 if stage < 2 else 1.0
        weight = 1 / 3 if 0 < stage < 3 else 1 / 6
        for lane in range(WIDTH):
            staged = STAGE_STATE + lane
            g_excitatory = work[G_EXCITATORY + staged]
            g_inhibitory = work[G_INHIBITORY + staged]
            v = work[V + staged]
            h = work[H + staged]
            n = work[N + staged]
            b = work[B + staged]
            current = work[CURRENT + lane]
            dv, dh, dn, db = slopes(v, h, n, b, g_excitatory, g_inhibitory, current, cell.g_a)
            next_dt = next_position * work[STEP + lane]
            weighted_dt = weight * work[STEP + lane]
            tau = cell.tau_synapse
            _add_slope(work, V + lane, dv, next_dt, weighted_dt)
            _add_slope(work, H + lane, dh, next_dt, weighted_dt)
            _add_slope(work, N + lane, dn, next_dt, weighted_dt)
            _add_slope(work, B + lane, db, next_dt, weighted_dt)
            _add_slope(work, G_EXCITATORY + lane, -g_excitatory / tau, next_dt, weighted_dt)
            _add_slope(work, G_INHIBITORY + lane, -g_inhibitory / tau, next_dt, weighted_dt)
    for index in range(STATE_SIZE):
        work[index] = work[NEW_STATE + index]


@inlined
def _add_slope(work: Floats, index: int, slope: float, next_dt: float, weighted_dt: float) -> None:
    """Apply one variable's slope to the state of the next stage, and to the new state."""
    work[STAGE_STATE + index] = work[index] + next_dt * slope
    work[NEW_STATE + index] += weighted_dt * slope


@inlined
def _is_stable(work: Floats, cell: Cell) -> bool:
    """Whether all potentials and gates are in range, and all synaptic conductances suit dt."""
    # Gates may overshoot by 0.01. As C = 1, conductance * dt is dt over a time constant.
    stable = True
    for lane in range(WIDTH):
        synaptic = work[G_EXCITATORY + lane] + work[G_INHIBITORY + lane]
        stable &= (abs(work[V + lane]) < 200) & (synaptic * cell.dt < 1)
        stable &= (abs(work[H + lane] - 0.5) < 0.51) & (abs(work[N + lane] - 0.5) < 0.51)
    return stable
