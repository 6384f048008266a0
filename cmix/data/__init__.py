"""From a user's table to a ``Dataset``, in the order in which the table passes through.

1. Containers. ``tables`` reads numbers with their ``schema`` and ``precision`` from whatever ``containers`` knows,
   and ``rows`` keeps them where they are.
2. Observations. ``beside`` matches each argument to the values, ``cell_arguments`` and ``histograms`` check it, and
   ``observations`` holds the ``cells`` that result. ``measurements`` are a curve's points.
3. The model's view. ``columns``, ``transforms`` and ``domain`` say where rows may lie. ``unpacking`` and ``placing``
   put them there.
4. Summary. ``dataset`` takes a ``survey`` of the rows, refuses those ``outside``, makes the ``summary`` with its
   ``ties``, and ends with ``screening``.
"""
