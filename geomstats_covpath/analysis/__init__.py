"""From a recording to findings: windows, the comparison of models, the verdict."""
