"""Version 1 pickles of models name these classes, in caches that are dropped on loading."""


class Setting:
    pass


class Interval:
    pass


class Timeline:
    pass
