"""The numba path: fourth-order Runge-Kutta over many runs at once, one run to a vector lane.

Each lane keeps its own clock. Its step is dt around a spike and STRIDE times that well below
threshold, and is cut short so that it lands on every input spike: inputs are on no grid. A lane
whose run has ended takes the next one. No run's result depends on the others.
"""

import numpy as np

from spikeplast.arrays import LANES, Floats, Ints
from spikeplast.backends.jit import kernel_with
from .cell import E_EXCITATORY, G_K, SPIKE_LEVEL, Batch, Cell
from .kinetics import FAST_MATH, inlined, slopes

WIDTH = 4 * LANES
"""The runs that are integrated side by side."""
STRIDE = 10
CALM_LOW, CALM_HIGH = -81.0, -54.0

# One flat work array with fixed offsets lets the compiler see that its rows do not overlap.
V, H, N, B, G_EXCITATORY, G_INHIBITORY = range(0, 6 * WIDTH, WIDTH)
STATE = 6 * WIDTH
PROBE, TOTAL = STATE, 2 * STATE
CURRENT, CLOCK, NEXT_STOP, STEP, PREVIOUS_V, END = range(3 * STATE, 3 * STATE + 6 * WIDTH, WIDTH)
IDLE = -1


@inlined
def _choose_steps(work: Floats, cell: Cell) -> None:
    """Take a long step if no gate is fast and the input cannot carry v out of the calm range."""
    stride = STRIDE * cell.dt
    for lane in range(WIDTH):
        v, n, g_excitatory = work[V + lane], work[N + lane], work[G_EXCITATORY + lane]
        drive = g_excitatory * (E_EXCITATORY - v) + abs(work[CURRENT + lane])
        conductance = G_K * (n * n) * (n * n) + g_excitatory + work[G_INHIBITORY + lane]
        calm = (v > CALM_LOW) & (v + stride * drive < CALM_HIGH) & (conductance < 1)
        clock = work[CLOCK + lane]
        work[CLOCK + lane] = min(clock + (stride if calm else cell.dt), work[NEXT_STOP + lane])
        work[STEP + lane] = work[CLOCK + lane] - clock
        work[PREVIOUS_V + lane] = v


@inlined
def _accumulate(work: Floats, at: int, slope: float, reach: float, share: float) -> None:
    work[PROBE + at] = work[at] + reach * slope
    work[TOTAL + at] += share * slope


@inlined
def _runge_kutta(work: Floats, cell: Cell) -> None:
    for at in range(STATE):
        work[PROBE + at] = work[TOTAL + at] = work[at]
    for stage in range(4):
        stage_reach = 0.5 if stage < 2 else 1.0
        stage_share = 1 / 3 if 0 < stage < 3 else 1 / 6
        for lane in range(WIDTH):
            at = PROBE + lane
            g_excitatory, g_inhibitory = work[G_EXCITATORY + at], work[G_INHIBITORY + at]
            v, h, n, b = work[V + at], work[H + at], work[N + at], work[B + at]
            current = work[CURRENT + lane]
            dv, dh, dn, db = slopes(v, h, n, b, g_excitatory, g_inhibitory, current, cell.g_a)
            reach, share = stage_reach * work[STEP + lane], stage_share * work[STEP + lane]
            _accumulate(work, V + lane, dv, reach, share)
            _accumulate(work, H + lane, dh, reach, share)
            _accumulate(work, N + lane, dn, reach, share)
            _accumulate(work, B + lane, db, reach, share)
            _accumulate(work, G_EXCITATORY + lane, -g_excitatory / cell.tau_synapse, reach, share)
            _accumulate(work, G_INHIBITORY + lane, -g_inhibitory / cell.tau_synapse, reach, share)
    for at in range(STATE):
        work[at] = work[TOTAL + at]


@inlined
def _is_stable(work: Floats, cell: Cell) -> bool:
    stable = True
    for lane in range(WIDTH):
        synaptic = work[G_EXCITATORY + lane] + work[G_INHIBITORY + lane]
        stable &= (abs(work[V + lane]) < 200) & (synaptic * cell.dt < 1)
        stable &= (abs(work[H + lane] - 0.5) < 0.51) & (abs(work[N + lane] - 0.5) < 0.51)
    return stable


@inlined
def _restart(work: Floats, lane: int, cell: Cell, clock: float, current: float) -> None:
    work[V + lane], work[H + lane], work[N + lane], work[B + lane] = cell.start
    work[G_EXCITATORY + lane] = work[G_INHIBITORY + lane] = 0.0
    work[CLOCK + lane] = work[NEXT_STOP + lane] = clock
    work[CURRENT + lane] = current


@kernel_with(fastmath=FAST_MATH)
def integrate(
    cell: Cell, batch: Batch, sample_times: Floats, until_first_spike: bool
) -> tuple[bool, Floats, Floats, Ints, Floats, Floats]:
    """Whether every step was stable, and then the fields of a `BatchResult`."""
    n_runs, n_samples = len(batch.pattern), len(sample_times)
    peak, peak_time = np.full(n_runs, cell.start[0]), np.full(n_runs, batch.t_start)
    states = np.zeros((n_runs, n_samples, 6))
    spike_run, spike_time = [0][:0], [0.0][:0]
    past_first_spike = np.zeros(n_runs, np.bool_)

    work = np.zeros(END)
    run_of = np.full(WIDTH, IDLE)
    next_input, next_sample = np.zeros(WIDTH, np.int64), np.zeros(WIDTH, np.int64)
    for lane in range(WIDTH):
        _restart(work, lane, cell, 0.0, 0.0)
    n_started = n_finished = 0
    stable = True
    while n_finished < n_runs and stable:
        _choose_steps(work, cell)
        _runge_kutta(work, cell)
        stable = _is_stable(work, cell)
        for lane in range(WIDTH):
            run = run_of[lane]
            if run == IDLE:
                if n_started < n_runs:
                    run_of[lane], next_sample[lane] = n_started, 0
                    next_input[lane] = batch.offsets[batch.pattern[n_started]]
                    _restart(work, lane, cell, batch.t_start, batch.current[n_started])
                    n_started += 1
                continue

            v, previous_v, clock = work[V + lane], work[PREVIOUS_V + lane], work[CLOCK + lane]
            if previous_v < SPIKE_LEVEL <= v:
                spike_run.append(run)
                spike_time.append(clock - work[STEP + lane] * (v - SPIKE_LEVEL) / (v - previous_v))
            if not past_first_spike[run]:
                if v > peak[run]:
                    peak[run], peak_time[run] = v, clock
                past_first_spike[run] = peak[run] >= SPIKE_LEVEL and v < previous_v

            if clock >= work[NEXT_STOP + lane]:
                at, last = next_input[lane], batch.offsets[batch.pattern[run] + 1]
                while at < last and batch.times[at] <= clock:
                    weight = batch.scale * batch.weights[batch.neuron[run], batch.inputs[at]]
                    work[G_EXCITATORY + lane] += max(weight, 0.0)
                    work[G_INHIBITORY + lane] += max(-weight, 0.0)
                    at += 1
                next_input[lane] = at
                stop = min(batch.times[at], batch.t_stop) if at < last else batch.t_stop
                while next_sample[lane] < n_samples and sample_times[next_sample[lane]] <= clock:
                    for variable in range(6):
                        states[run, next_sample[lane], variable] = work[variable * WIDTH + lane]
                    next_sample[lane] += 1
                if next_sample[lane] < n_samples:
                    stop = min(stop, sample_times[next_sample[lane]])
                work[NEXT_STOP + lane] = stop

            if clock >= batch.t_stop or (until_first_spike and past_first_spike[run]):
                run_of[lane] = IDLE
                _restart(work, lane, cell, 0.0, 0.0)
                n_finished += 1
    return stable, peak, peak_time, np.array(spike_run), np.array(spike_time), states
