"""Having tables made by one method, whatever the cost model would pick."""

from cumulant_stream.windows import window


def force_method(monkeypatch, method):
    def forced(job, stored_method=None):
        can_hold_rows = job.spec.order <= 4 and not job.spec.accumulates
        is_forced = job.request and (method != "rows" or can_hold_rows)
        return engine_for(job, stored_method or (method if is_forced else None))

    engine_for = window.engine_for
    monkeypatch.setattr(window, "engine_for", forced)
