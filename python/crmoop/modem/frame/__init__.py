"""The frame's format, which both ends share: what is in a frame, and where.

    training ×2 | header, loading table | payload, with scattered pilots | zeros

- `layout` is where to start. It gives the sizes and places that follow from a waveform, and the known points.
- `header_words` packs the header and the loading table into bytes, each with a CRC.
- `header_field` puts those bytes into cells, convolutionally coded and repeated.
- `packets` cuts packets into the pieces that fill a payload, and joins them again.
- `constellations` interleaves coded bits, maps them to Gray-coded QAM, and demaps them.
- `frame` is a frame that is ready to be sent, and `feedback` is the receiver's report on it.

`layout_kernels` is `layout`, `header_field` and the table's packing as compiled by Numba.
`interleaver_kernels` has the interleaver for the compiled mapper and demapper. A change to the format must be
made in both forms, and at both ends of a link.
"""
