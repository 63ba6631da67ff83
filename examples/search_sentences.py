#!/usr/bin/env python3
"""Embeds the lines of a text file with all-MiniLM-L6-v2, and finds those nearest in meaning to questions.

pip install nearbit huggingface_hub onnxruntime tokenizers
cut -f2 sample/glosses.txt | python examples/search_sentences.py - "a bird that cannot fly"

The first run downloads the model from Hugging Face.
"""

import argparse
import sys

import numpy as np
import onnxruntime
from huggingface_hub import hf_hub_download
from numpy.typing import NDArray
from tokenizers import Tokenizer

import nearbit

MODEL = "Xenova/all-MiniLM-L6-v2"  # the ONNX export of sentence-transformers/all-MiniLM-L6-v2
DIM = 384
BATCH = 32
RECALL = 0.95


class Embedder:
    def __init__(self) -> None:
        self.tokenizer = Tokenizer.from_file(hf_hub_download(MODEL, "tokenizer.json"))
        self.tokenizer.enable_padding()
        self.tokenizer.enable_truncation(256)
        self.session = onnxruntime.InferenceSession(hf_hub_download(MODEL, "onnx/model.onnx"))

    def __call__(self, sentences: list[str]) -> NDArray[np.float32]:
        """The sum of each sentence's token vectors, which has the direction of their mean."""
        batch = self.tokenizer.encode_batch(sentences)
        tokens = np.array([encoded.ids for encoded in batch], dtype=np.int64)
        mask = np.array([encoded.attention_mask for encoded in batch], dtype=np.int64)
        inputs = {"input_ids": tokens, "attention_mask": mask, "token_type_ids": np.zeros_like(tokens)}
        return np.asarray((self.session.run(None, inputs)[0] * mask[..., None]).sum(axis=1), dtype=np.float32)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "file", type=argparse.FileType(encoding="utf-8"), help="a sentence a line; - is standard input"
    )
    parser.add_argument("questions", nargs="+")
    parser.add_argument("-k", type=int, default=3, help="the sentences to print for each question")
    args = parser.parse_args()

    # Sentences of like length share a batch, which then needs little padding.
    sentences = sorted((line.strip() for line in args.file if line.strip()), key=len)
    embed = Embedder()
    index = nearbit.VectorIndex(DIM, metric="cosine")
    for start in range(0, len(sentences), BATCH):
        index.add(embed(sentences[start : start + BATCH]))
    print(index.tune(k=args.k, recall=RECALL), file=sys.stderr)

    distances, ids = index.search(embed(args.questions), args.k, recall=RECALL)
    for question, its_distances, its_ids in zip(args.questions, distances, ids, strict=True):
        print(question)
        for distance, row in zip(its_distances, its_ids, strict=True):
            if row >= 0:
                print(f"  {distance:.3f}  {sentences[row]}")


if __name__ == "__main__":
    main()
