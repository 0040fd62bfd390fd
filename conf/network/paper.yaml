# The paper's example: four customers behind a 60 kW transformer, for one hour.
_target_: seculex_batch.io.folder.Paper
