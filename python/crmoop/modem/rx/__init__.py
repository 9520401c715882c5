"""The receiver: from samples to packets, and to the feedback that the transmitter adapts to.

Read the files in this order, which is the order in which a frame meets them.

1. `receiver` takes the samples. It searches until it finds a frame, then follows frame after frame.
2. `symbols` holds the recent samples, removes the DC spur, and gives the carriers of any OFDM symbol.
3. `sync` finds a frame's timing and carrier offset from its two equal training symbols. Once the offset is
   known, `matched_search` finds weaker frames with the training's matched filter.
4. `training` refines the timing and the offset, and takes a first channel and noise estimate: a `Lock`.
5. `reader` decodes the header and the loading table with that estimate. They give the frame's length, its
   pilots, and each carrier's constellation and power.
6. `tracker` estimates the channel in every cell, from all the cells that are now known. It uses `phase` for
   the carrier offset, the clock offset and the phase noise, `channel_fit` for a Wiener filter in time and
   frequency, and `noise_level` for the noise on each carrier. `estimates` has their data types.
7. `reader` turns the payload's cells into log-likelihood ratios (LLRs). `modem.fec` decodes these, and
   `modem.frame.packets` joins the bytes into packets and checks their CRCs. The last symbol's channel
   estimate and the noise become the `Feedback`.

If there is a signal but no frame, `hints` works out why.

**Waiting for samples.** Samples come in pieces of any size, but the code reads as if the whole stream were
there. Each function that may need more samples is a generator, called with `yield from`. It yields the count
of samples that it waits for, and returns its result. `Receiver` resumes it when so many have come.

**Units.** A position counts samples from the stream's start, and a carrier offset is in subcarriers. An array
has a row for each OFDM symbol and a column for each carrier in use, and one entry of it is a *cell*. A
frame's *head* is its training, header and table. Within a frame, amplitudes are divided by the training's
root mean square, the `scale`, which keeps them within single precision at any gain.

**Two forms.** The files above are NumPy. Each `*_kernels` file has subclasses that do the same with Numba,
and `parts` chooses between the two. Change both forms together: tests/modem/test_kernels.py compares them.
"""
