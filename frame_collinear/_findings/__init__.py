"""Conclusions as data: findings, each from one small detector, and advice that was measured."""
