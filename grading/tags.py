"""The tags under which files keep this package's classes; see `common.model_files.tagging`."""

TAGS = {
    "epoch-features/1": "grading.steps:EpochFeatures",
    "neonatal-features/1": "grading.steps:NeonatalFeatures",
    "supervector/1": "grading.supervector:Supervector",
    "adaptation/1": "grading.supervector:Adaptation",
    "voting-svm/1": "grading.svm:VotingSVM",
}
