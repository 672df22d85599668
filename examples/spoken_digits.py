"""Turn WAV files into spikes, as an ear might, and learn to tell the words apart.

Run it as `python examples/spoken_digits.py [FOLDER]`. A file's name begins with its word, as in
`7_jackson_0.wav` of the Free Spoken Digit Dataset. Without a folder, gliding tones stand in.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy import signal
from scipy.io import wavfile

import spikeplast as sp
from spikeplast.models import Tempotron
from spikeplast.plugins import Softmax

# The edges of 24 bands from 100 to 3,900 Hz, evenly spaced in mel, and 8 levels below the loudest.
EDGES_HZ = np.geomspace(800, 4600, 25) - 700
LEVELS_DB = np.arange(-40, 0, 5)


def spikes_of(path):
    """An input fires when one band rises, or falls, through one level."""
    rate, sound = wavfile.read(path)
    sound = sound.reshape(len(sound), -1).mean(axis=1)
    frame, hop = round(0.032 * rate), round(0.002 * rate)
    hz, seconds, power = signal.spectrogram(np.pad(sound, frame), rate, "hann", frame, frame - hop)
    bands = (np.digitize(hz, EDGES_HZ) == np.arange(1, len(EDGES_HZ))[:, None]) @ power
    above = bands[:, None] > bands.max() * 10 ** (LEVELS_DB[:, None] / 10)
    change = np.diff(above.astype(int)).reshape(-1, len(seconds) - 1)
    unit, moment = np.nonzero(np.vstack([change > 0, change < 0]))
    return unit, 1000 * seconds[moment]


def write_tones(folder):
    rng, time = np.random.default_rng(0), np.arange(2400) / 8000
    for take in range(10):
        for word, ends in {"up": (400, 2000), "down": (2000, 400), "low": (400, 500)}.items():
            first, last = ends * rng.uniform(0.8, 1.2, 2)
            sound = signal.chirp(time, first, time[-1], last) + rng.normal(0, 0.05, len(time))
            wavfile.write(folder / f"{word}_{take}.wav", 8000, sound)


with tempfile.TemporaryDirectory() as scratch:
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else scratch)
    if len(sys.argv) == 1:
        write_tones(folder)
    paths = sorted(folder.glob("*.wav")) or sys.exit(f"{folder} holds no .wav file")
    units, times = zip(*map(spikes_of, paths), strict=True)

trial = np.repeat(np.arange(len(paths)), [len(each) for each in units])
words = [path.stem.split("_")[0] for path in paths]
spikes = sp.Spikes.from_events(trial, np.concatenate(units), np.concatenate(times), words)
result = sp.train(Tempotron(), Softmax(), spikes.windowed("0 ms", "1 s"), folds=3)
print(f"{1 - result.metrics['test_error']:.0%} of {len(paths)} held-out recordings are right")
