"""`auto` and its peers on COCO's suites (Hansen et al. 2021; Dufossé et al. 2022)."""
