# The envelopes in envelopes.csv.
_target_: seculex_batch.allocation.given.Given
