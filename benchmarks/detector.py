"""Score the energy detector against a SigMF recording's annotations.

python -m benchmarks.detector RECORDING [--skip START:STOP]...
"""

import click
import numpy as np
from gnuradio.crmoop import PrimaryUser, Waveform
from gnuradio.crmoop.files.sigmf_file import Recording, load_recording
from gnuradio.crmoop.sensing.detector import EnergyDetector

FFT_LEN = 256
MARGIN = 1e-3  # seconds on each side of an annotation, in which a transmitter ramps
NARROW = 30e3  # hertz: the bands that tile the recording, for more decisions on noise


def decide(recording: Recording, bands: list, false_alarm: float, window: str = "auto") -> np.ndarray:
    """For each FFT and each band, whether a detector that listens to that band alone hears a user."""
    waveform, columns = Waveform(FFT_LEN, 0, recording.samp_rate, recording.center_freq or 1e9), []
    for low, high in bands:
        user = PrimaryUser("user", 1, 1, waveform.center_freq + (low + high) / 2, high - low)
        detector = EnergyDetector(waveform, [user], None, false_alarm, 1, window)
        columns.append([present[0] for block in recording.blocks() for _, present in detector.feed(block)])
    return np.array(columns).T


@click.command()
@click.argument("path", metavar="RECORDING")
@click.option("--skip", multiple=True, metavar="START:STOP", help="Samples with a signal but no annotation.")
def main(path: str, skip: tuple[str, ...]) -> None:
    recording = load_recording(path)
    notes, rate = [note for note in recording.annotations if note.band], recording.samp_rate
    edges = np.array([note.band for note in notes]) - (recording.center_freq or 0)
    whole = [(edges.min(), edges.max())]
    tiles = [(low, low + NARROW) for low in np.arange(-0.45 * rate, 0.45 * rate - NARROW, NARROW)]
    starts = np.arange(len(decide(recording, whole, 0.1))) * FFT_LEN

    def within(spans: list, margin: float) -> np.ndarray:
        return np.array([(starts > a - margin - 1) & (starts + FFT_LEN <= b + margin) for a, b in spans])

    spans = [(note.start, note.stop) for note in notes]
    inside = within(spans, 0)
    skipped = [tuple(map(int, span.split(":"))) for span in skip]
    on, off = inside.any(axis=0), ~within(spans + skipped, MARGIN * rate + FFT_LEN).any(axis=0)
    print(f"{len(notes)} annotations, {on.sum()} decisions inside them, {off.sum()} on noise")
    for false_alarm in (0.1, 0.01, 0.001):
        present = decide(recording, whole, false_alarm)[:, 0]
        print(
            f"false_alarm {false_alarm}: {(inside & present).any(axis=1).sum()} annotations found, "
            f"{present[on].sum()} decisions; false alarms {present[off].sum()} ({present[off].mean():.2g}), "
            f"in {len(tiles)} narrow bands {decide(recording, tiles, false_alarm)[off].mean():.2g}"
        )
    beside = [(edges.max() + 150e3, edges.max() + 150e3 + NARROW)]
    for window in ("rectangular", "hann", "blackman_harris") if beside[0][1] < rate / 2 else ():
        share = decide(recording, beside, 0.001, window)[on].mean()
        print(f"{window}: a band 150 kHz above the bursts is taken for busy in {share:.0%} of them")


if __name__ == "__main__":
    main()
