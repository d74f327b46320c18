"""The subproblems that methods share: pricing passes, auctions, Sinkhorn scaling and a live linear program."""
