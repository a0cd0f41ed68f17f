import tqdm.std

from tglc_nb.progress import progress_bar, reported_to


def test_a_downloads_time_left_is_from_its_measured_rate_and_not_from_the_silence_before(monkeypatch):
    now, said = [0.0], []
    monkeypatch.setattr(tqdm.std, "time", lambda: now[0])
    listener = reported_to(lambda status, share: said.append(status))
    with listener, progress_bar("Sector 7", 400e6, unit="B", miniters=0) as bar:
        for received in [0] * 60 + [4e6] * 10:
            now[0] += 1
            bar.update(received)
    assert (said[30], said[-1]) == ("Sector 7", "Sector 7, 01:30 left")
