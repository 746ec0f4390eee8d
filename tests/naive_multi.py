"""Several products, written unit by unit and request by request, with no product code.

A unit is the number of periods that it has left. `fields` are those of a `MultiProblem`, as
`dict(problem)` gives them.
"""

MASK = 2**64 - 1


def splitmix(seed):
    """Steele, Lea and Flood's generator, as uniform numbers."""
    while True:
        seed = (seed + 0x9E3779B97F4A7C15) & MASK
        bits = ((seed ^ (seed >> 30)) * 0xBF58476D1CE4E5B9) & MASK
        bits = ((bits ^ (bits >> 27)) * 0x94D049BB133111EB) & MASK
        yield (bits ^ (bits >> 31)) / 2**64


def pick(probabilities, uniform):
    """The index that a uniform number falls on, or the length if it is past them all."""
    for index, probability in enumerate(probabilities):
        if uniform < probability:
            return index
        uniform -= probability
    return len(probabilities)


class Shop:
    def __init__(self, fields):
        self.fields = fields
        self.count = len(fields["products"])
        self.shelves = [[] for _ in range(self.count)]
        self.pipelines = [[0] * lead_time for lead_time in fields["lead_time"]]
        self.period = 0

    def inventory(self):
        columns = []
        for shelf, pipeline, life in zip(self.shelves, self.pipelines, self.fields["lifetime"]):
            columns += [shelf.count(life - age) for age in range(1, life)] + pipeline
        return columns

    def day(self, orders, demand, noise):
        """Play a day. Return its cost, and each flow's list by product."""
        fields = self.fields
        seed = int(noise * 2**53)
        names = ("demand", "shortage", "outdated", "held", "substituted", "issued")
        self.flows = {name: [0] * self.count for name in names} | {"ordered": list(orders)}
        self.cost = fields["fixed_order_cost"] if any(orders) else 0.0
        for product, order in enumerate(orders):
            self.cost += fields["order_cost"][product] * order
            self.deliver(product, order, splitmix(seed + ((1 + product) << 53)))

        requests = self.requests(demand, splitmix(seed))
        for wanted in requests:
            self.flows["demand"][wanted] += 1
        if fields["substitution"] == "customer":
            self.serve_customers(requests, seed)
        else:
            for wanted in requests:
                self.serve(wanted, self.keepers_choice(wanted))

        for product in range(self.count):
            self.end_day(product)
        self.period += 1
        if self.period == fields["horizon"]:
            for shelf, pipeline, price in zip(self.shelves, self.pipelines, fields["order_cost"]):
                self.cost -= fields["discount"] * price * (len(shelf) + sum(pipeline))
        return self.cost, self.flows

    def deliver(self, product, order, uniforms):
        self.pipelines[product].append(order)
        lives = self.fields["shelf_life"][product]
        for _ in range(self.pipelines[product].pop(0)):
            life = 1 + pick(lives, next(uniforms)) if lives else self.fields["lifetime"][product]
            self.shelves[product].append(life)

    def requests(self, demand, uniforms):
        if self.fields["shares"]:
            return [pick(self.fields["shares"], next(uniforms)) for _ in range(int(demand[0]))]
        waiting = [product for product, count in enumerate(demand) for _ in range(int(count))]
        return [waiting.pop(int(next(uniforms) * len(waiting))) for _ in range(len(waiting))]

    def substitutes(self, wanted):
        return [self.fields["products"].index(name) for name in self.fields["substitutes"][wanted]]

    def entry(self, field, wanted, source):
        value = self.fields[field]
        is_table = isinstance(value, tuple)
        return value[wanted][self.substitutes(wanted).index(source)] if is_table else value

    def keepers_choice(self, wanted):
        rule = self.fields["substitution"]
        accepted = [wanted] + ([] if rule == "exact" else self.substitutes(wanted))
        in_stock = [product for product in accepted if self.shelves[product]]
        if rule == "oldest":
            in_stock.sort(key=lambda product: min(self.shelves[product]))
        return in_stock[0] if in_stock else None

    def serve_customers(self, requests, seed):
        unserved = []
        for wanted in requests:
            if self.shelves[wanted]:
                self.serve(wanted, wanted)
            else:
                unserved.append(wanted)
        for wanted in range(self.count):
            uniforms = splitmix(seed + ((1 + self.count + wanted) << 53))
            others = self.substitutes(wanted)
            acceptance = [self.entry("acceptance", wanted, other) for other in others]
            for _ in range(unserved.count(wanted)):
                choice = [*others, None][pick(acceptance, next(uniforms))]
                self.serve(wanted, choice if choice is not None and self.shelves[choice] else None)

    def serve(self, wanted, source):
        if source is None:
            self.flows["shortage"][wanted] += 1
            self.cost += self.fields["shortage_cost"][wanted]
            return
        self.shelves[source].remove(min(self.shelves[source]))
        self.flows["issued"][source] += 1
        self.cost -= self.fields["price"][source]
        if source != wanted:
            self.flows["substituted"][wanted] += 1
            self.cost += self.entry("substitution_cost", wanted, source)

    def end_day(self, product):
        shelf = self.shelves[product]
        outdated = self.flows["outdated"][product] = shelf.count(1)
        held = len(shelf) if self.fields["hold_outdated"] else len(shelf) - outdated
        self.flows["held"][product] = held
        self.cost += self.fields["holding_cost"][product] * held
        self.cost += self.fields["outdating_cost"][product] * outdated
        self.shelves[product] = [life - 1 for life in shelf if life > 1]
