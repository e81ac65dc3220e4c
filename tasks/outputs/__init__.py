"""What a published run becomes: report, workbook, exports, SQL tables, MLflow's log and artifacts."""
