import os
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

from diph_bayes.running.shipping import Shipment


class Counted(list):
    sent = 0

    def __reduce__(self):
        self.sent += 1
        return list, (list(self),)


def test_a_worker_gets_the_data_once():
    data = Counted([10, 20, 30])
    shipment = Shipment(data)
    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        for _ in range(3):
            assert shipment.run(list.__getitem__, [(2,), (0,), (1,)], executor) == [30, 10, 20]
    assert data.sent == 1


def test_a_worker_that_has_lost_the_data_gets_it_again():
    shipments = [Shipment(Counted([number])) for number in range(5)]
    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        assert executor.submit(os.getpid).result() != os.getpid()
        assert [each.run(sum, [()], executor) for each in shipments * 2] == [[0], [1], [2], [3], [4]] * 2
    assert [each.data.sent for each in shipments] == [2] * 5
