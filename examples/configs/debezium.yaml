# Labels from a database table, through Debezium. Deletes, and rows whose label is still null, are passed over.
# With Avro values, also set registry.url.
models:
  credit:
    predictions: credit-scores
    labels:
      topic: bank.public.loans
      format: debezium
      id: loan_id
      label: defaulted
    label_wait: 180d
