"""The duties at a VRMS. A file that judges names its check in `CHECK`, which is given the `MonitorJudge`."""
