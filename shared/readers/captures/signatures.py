"""How the files of rig recorders start. Only the trainer reads them, but the agent names them."""

TDMS = b"TDSm"
# The second line names a dataset: a header, units, geometry or a function. A column of numbers seldom does.
UFF = rb"(?:\xef\xbb\xbf)?\s*    -1 *\r?\n +(?:15|18|5[58]|82|151|164|1858|24\d\d)[bB\s]"
MATLAB = rb"(?s)MATLAB.{118}(?:\x00[\x01\x02]IM|[\x01\x02]\x00MI)"
MDF = rb"(?:MDF     |UnFinMF )[2-4]\."
NAMES = {TDMS: "NI TDMS", UFF: "UFF", MATLAB: "MATLAB", MDF: "MDF"}
