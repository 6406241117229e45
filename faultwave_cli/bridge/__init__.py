"""`faultwave bridge`: feeds a plant's tags to the service. Its libraries are the extra `bridge`.

`source` is the interface that each file in `sources` stands behind, and `config` reads the YAML file. `feed`
turns what a source reports into readings, `buffer` keeps them on disk, and `sender` hands them to the
service. `running` joins these, `check` tries a configuration out, and `command` is the command line.
"""
