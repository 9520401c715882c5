"""How samples come out of a device, and what is known of their level and their breaks."""

from typing import Any

from gnuradio import gr

from ...blocks.radio_meter import radio_meter
from .device import RadioSide

_BUFFER_TIME = 0.05  # seconds of samples that may wait while the receiver is busy


class Intake:
    """Joins the receiving side `radio` to `receiver`, and to a `meter` beside it."""

    def __init__(self, graph: gr.top_block, radio: RadioSide, receiver: Any) -> None:
        rate = radio.waveform.samp_rate
        self.meter, self._facts = radio_meter(rate), radio.summary()
        self.counts_overflows = radio.settings.backend == "uhd"  # gr-soapy only prints sO
        radio.block.set_min_output_buffer(0, max(round(_BUFFER_TIME * rate), 8192))
        graph.connect(radio.block, receiver)
        graph.connect(radio.block, self.meter)

    def summary(self) -> dict[str, Any]:
        return self._facts | {
            "peak_dbfs": self.meter.peak_db,
            "clipped_samples": self.meter.clipped,
            "overflows": self.meter.overflows if self.counts_overflows else None,
            "lost_samples": self.meter.lost_samples if self.counts_overflows else None,
        }
