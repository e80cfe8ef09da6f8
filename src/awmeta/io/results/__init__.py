"""Reading tables of differential expression results, as limma or DESeq2 write them."""
