"""The headline figures: a run's cost and each stage's beside the decoding's, their memory, and the accuracy.

python -m benchmarks [--repeats 8]
"""

from benchmarks.accuracy import print_accuracy
from benchmarks.speed import print_speed, speed_options

if __name__ == "__main__":
    options = speed_options(__doc__)
    print_speed(options.shared, options.work, options.repeats)
    print_accuracy(options.shared)
