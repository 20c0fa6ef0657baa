"""Charts of patients and recordings.

`description` says what a patient's chart shows, and `patient` turns that into a `picture.Picture`.
`layout` places a picture on a sheet, which `svg` and `raster` write out. A recording's chart and
the back-tests' figures are drawn with Matplotlib, in the look that `style` sets.
"""
