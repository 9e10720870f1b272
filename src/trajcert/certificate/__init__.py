"""The certificate: its function V, its checks, verdicts, risk bounds and file format.

V is a learned function of the state. It is low where the recorded runs went and high in the unsafe set, and a run
raises an alert when V passes its limit. docs/method.md defines the symbols N, k, m and r.
"""
